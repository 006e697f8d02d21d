import { existsSync, readFileSync, writeFileSync } from 'node:fs';
import test from 'ava';
import { tempFolder } from '../support/folders.js';
import { bundleBytes } from '../support/framework.js';
import { api, noting, states, throwing } from '../support/noting.js';
import { notingFramework } from './support.js';

const mark = `(context) => context.registerService('started', {})`;
const ACTIVATORS = {
  'lib/a.js': { 'lib/a.js': `export default class { start = ${mark}; }` },
  'lib/a.js#Named': { 'lib/a.js': `export const Named = { start: ${mark} };` },
  'a.cjs': { 'a.cjs': `exports.start = ${mark};` },
  'lib/bare': { 'lib/bare.js': `export const start = ${mark};` },
  'com.acme.Activator': {
    'com/acme/Activator.js': `export class Activator { async start(context) { await 0; (${mark})(context); } }`,
  },
};
for (const [header, files] of Object.entries(ACTIVATORS)) {
  test(`the activator ${header} starts`, async (t) => {
    const { start } = await notingFramework(t);
    t.is((await start('a', { 'Bundle-Activator': header }, files)).registeredServices.length, 1);
  });
}

test('an activator that throws or is missing is named, and leaves nothing registered', async (t) => {
  const { put, install, context, calls } = await notingFramework(t);
  const bundle = await put(
    noting('a', {}, {}, 'context.registerService("x", {}); throw new Error("no luck")'),
  );
  const error = await t.throwsAsync(bundle.start(), {
    code: 'ACTIVATOR_FAILED',
    message: /a 1\.0\.0.*activator\.js threw: no luck/,
  });
  t.is(error.cause.message, 'no luck');
  t.deepEqual([bundle.state, context.getServiceReferences(), calls], ['RESOLVED', [], []]);
  await t.throwsAsync((await install('b', { 'Bundle-Activator': 'none.js' })).start(), {
    code: 'ACTIVATOR_FAILED',
    message: /none\.js/,
  });
});

test('a hanging start names the activator that is stuck, not the one that waits for it', async (t) => {
  const { put, add } = await notingFramework(t, { properties: { 'keelson.activator.timeout': 400 } });
  const stuck = await put(noting('stuck', {}, {}, 'await new Promise(() => {})'));
  const outer = await put(noting('outer', {}, {}, `await context.getBundle(${stuck.id}).start()`));
  const { cause } = await t.throwsAsync(outer.start(), { code: 'ACTIVATOR_FAILED' });
  t.is(cause.code, 'ACTIVATOR_TIMEOUT');
  t.regex(cause.message, /^stuck 1\.0\.0/);
  const clinging = await add(
    bundleBytes(
      'clinging',
      {},
      { 'activator.js': 'export const start = () => {}, stop = () => new Promise(() => {});' },
    ),
  );
  await t.throwsAsync(clinging.stop(), { code: 'ACTIVATOR_TIMEOUT', message: /clinging.*failed to stop/ });
  t.is(clinging.state, 'RESOLVED');
});

test('states, start levels, ids and data are restored; a transient start or stop is not', async (t) => {
  const storage = tempFolder();
  const first = await notingFramework(t, { storage });
  const [started, stopped] = [await first.add(noting('started')), await first.add(noting('stopped'))];
  await first.add(noting('briefly'), { transient: true });
  await (await first.add(noting('later'))).setStartLevel(3);
  await (await first.add(noting('gone'))).uninstall();
  writeFileSync(started.context.getDataFile('a/note'), 'kept');
  t.throws(() => started.context.getDataFile('../escape'), { code: 'ARGUMENT_INVALID' });
  await stopped.stop();
  await started.stop({ transient: true });
  await first.framework.stop();
  await t.throwsAsync(started.start(), { code: 'FRAMEWORK_STOPPED' });

  const { context, calls, framework, put } = await notingFramework(t, { storage });
  t.deepEqual(calls, ['start started']);
  await framework.setStartLevel(3);
  t.deepEqual(calls, ['start started', 'start later']);
  t.is((await put(api())).id, 6);
  const file = context.getBundle(1).context.getDataFile('a/note');
  t.is(readFileSync(file, 'utf8'), 'kept');
  await context.getBundle(1).uninstall();
  t.false(existsSync(file));
  await framework.stop();
  t.deepEqual(
    states(
      await notingFramework(t, {
        storage,
        properties: { 'org.osgi.framework.storage.clean': 'onFirstInit' },
      }),
    ),
    {},
  );
});

test('start levels start upwards and stop downwards', async (t) => {
  const { put, framework, calls } = await notingFramework(t);
  for (const level of [3, 2, 4]) {
    const bundle = await put(noting(`l${level}`));
    await bundle.setStartLevel(level);
    await bundle.start();
    await t.throwsAsync(bundle.start({ transient: true }), { code: 'START_LEVEL_TOO_LOW' });
    t.regex(framework.explain(bundle).text, /start level/);
  }
  await framework.setStartLevel(3);
  await framework.setStartLevel(1);
  t.deepEqual(calls, ['start l2', 'start l3', 'stop l3', 'stop l2']);
});

test('after an update, importers keep the old revision until a refresh', async (t) => {
  const { add, framework, calls } = await notingFramework(t);
  const [exporter, user] = [await add(api()), await add(noting('user', { 'Import-Package': 'api' }))];
  await exporter.update(await api('2.0.0'));
  t.deepEqual([(await user.import('api')).default, exporter.removalPending], ['1.0.0', true]);
  t.regex((await framework.leaks())[0].text, /api 1\.0\.0.*user 1\.0\.0.*until a refresh/s);
  await framework.refreshBundles();
  t.deepEqual([(await user.import('api')).default, exporter.removalPending], ['2.0.0', false]);
  t.deepEqual(calls, ['start user', 'stop user', 'start user']);
});

test('a lazy bundle is activated by the first use of a package that its policy covers', async (t) => {
  const { add, calls } = await notingFramework(t);
  const headers = { 'Export-Package': 'a, b', 'Bundle-ActivationPolicy': 'lazy;exclude:=b' };
  const lazy = await add(noting('lazy', headers, { 'a/index.js': '', 'b/index.js': '' }), {
    activationPolicy: true,
  });
  const user = await add(bundleBytes('user', { 'Import-Package': 'a, b' }));
  await user.import('b');
  t.deepEqual([lazy.state, calls], ['STARTING', []]);
  await user.import('a');
  t.deepEqual([lazy.state, calls], ['ACTIVE', ['start lazy']]);
});

test('entries come from the bundle and its fragments, and resources follow imports', async (t) => {
  const { install } = await notingFramework(t);
  await install('lib', { 'Export-Package': 'com.acme' }, { 'com/acme/a.txt': 'imported' });
  const host = await install(
    'host',
    { 'Import-Package': 'com.acme' },
    { 'com/acme/a.txt': 'own', 'res/1.txt': '1', 'res/deep/2.txt': '2', 'res/x.md': '' },
  );
  await install('part', { 'Fragment-Host': 'host' }, { 'res/3.txt': '3' });
  const read = (url) => readFileSync(url, 'utf8');
  t.is(read(host.getEntry('/com/acme/a.txt')), 'own');
  t.is(read(await host.getResource('com/acme/a.txt')), 'imported');
  t.deepEqual((await host.findEntries('res', '*.txt')).map(read), ['1', '3']);
  t.deepEqual((await host.findEntries('res', '*.txt', true)).map(read), ['1', '2', '3']);
  t.deepEqual(
    [host.getEntry('res/3.txt'), host.getEntry('../..'), await host.getResource('../x')],
    [undefined, undefined, undefined],
  );
});

test('a bundle that fails at a restart harms no other, and says why', async (t) => {
  const storage = tempFolder();
  const first = await notingFramework(t, { storage });
  await t.throwsAsync(first.add(throwing('bad')));
  await first.add(noting('good'));
  await first.framework.stop();
  const { framework, context, calls } = await notingFramework(t, { storage });
  t.deepEqual(calls, ['start good']);
  t.like(framework.explain(context.getBundle(1)).problems, [{ kind: 'activator' }]);
});

test('an import of what every bundle sees is told to be needless', async (t) => {
  const { install, framework } = await notingFramework(t);
  for (const name of ['node:fs', 'keelson/api'])
    await t.throwsAsync(install('a', { 'Import-Package': name }), {
      code: 'MANIFEST_INVALID',
      message: /needs no import/,
    });
  t.regex(
    framework.explain(await install('a', { 'Import-Package': 'fs' })).text,
    /Node's own fs needs no import/,
  );
});
