import test from 'ava';
import { ConfigurationAdmin, EventAdmin, Scheduler } from 'keelson/api';
import { survivors } from '../support/collection.js';
import { bundleBytes } from '../support/framework.js';
import { runtimeWith } from '../support/some-bundles.js';

const SOURCE = `import { ConfigurationListener, EventHandler, ManagedService } from 'keelson/api';
export class Everything {
  static component = {
    provides: [ConfigurationListener, EventHandler, ManagedService],
    properties: { 'service.pid': 'Everything', 'event.topics': '*', cron: '0 0 1 1 *', 'cron.name': 'job' },
    schema: { attributes: { n: { type: 'integer' } } },
    references: [{ service: 'Db', field: 'db', cardinality: '0..n', policy: 'dynamic' }],
  };
  configurationEvent() {}
  handleEvent() {}
  updated() {}
  modified() {}
  run() {}
}
export class Failing {
  static component = {};
  activate() { throw new Error('no'); }
}`;

test('the four bundles keep nothing of a replaced or uninstalled revision', async (t) => {
  const world = await runtimeWith(t, ['config', 'components', 'events', 'scheduler']);
  const jar = (n) => bundleBytes(`app@${n}.0.0`, { 'Service-Component': 'c.js' }, { 'c.js': SOURCE });
  const classes = {};
  world.context.registerService('Db', {});
  const bundle = await world.start(jar(1));
  const use = async (n) => {
    classes[n] = new WeakRef((await bundle.import('./c.js')).Everything);
    await (await world.service(ConfigurationAdmin)).getConfiguration('Everything').update({ n });
    await (await world.service(EventAdmin)).send('a');
    t.true(await (await world.service(Scheduler)).run('job'));
  };
  await use(1);
  await bundle.replace(await jar(2));
  await use(2);
  await bundle.uninstall();
  t.deepEqual(
    world.errors.splice(0).map(({ code }) => code),
    ['COMPONENT_FAILED', 'COMPONENT_FAILED'],
  );
  t.deepEqual(await survivors(classes), []);
});
