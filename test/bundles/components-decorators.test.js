import test from 'ava';
import { Activate, Reference } from 'keelson/api';
import { buildBundle } from 'keelson/tooling';
import { componentRuntime } from '../support/components.js';
import { tempFolder, writeFiles } from '../support/folders.js';

const SOURCE = `import { Activate, Component, Deactivate, Reference } from 'keelson/api';
class Base {
  @Reference('Trace') #trace;
  say(line) { this.#trace.push(line); }
}
@Component({ provides: 'Cart' })
export class Cart extends Base {
  @Reference('Db', { cardinality: '0..n', policy: 'dynamic' })
  #add(db, properties) { this.say(db.name + properties.n); }
  @Activate async #open() { await null; this.say('open'); }
  @Deactivate close(reason) { this.say(reason); }
}`;

test('decorators work on private and inherited members, and the builder finds the class', async (t) => {
  const { start, context, offer, trace } = await componentRuntime(t);
  const folder = tempFolder();
  writeFiles(folder, {
    'package.json': '{ "name": "shop", "version": "1.0.0", "type": "module" }',
    'src/cart.ts': SOURCE,
  });
  context.registerService('Trace', trace);
  const bundle = await start((await buildBundle(folder)).bytes);
  offer('Db', 'a', { n: 1 });
  await bundle.stop();
  t.deepEqual(await trace.take(), ['open', 'a1', 'bundle-stopped']);
});

test('a misplaced or legacy decorator says so', (t) => {
  t.throws(() => Reference('Db')({}, 'field'), { code: 'DECORATOR_MISUSED', message: /standard decorator/ });
  t.throws(() => Activate(undefined, { kind: 'field', name: 'x', metadata: {} }), {
    message: /belongs on: method/,
  });
});
