import { mkdirSync, readdirSync, readFileSync, renameSync, rmSync, statSync, writeFileSync } from 'node:fs';
import path from 'node:path';
import test from 'ava';
import {
  ConfigurationAdmin,
  ConfigurationListener,
  ManagedService,
  ManagedServiceFactory,
  MetaTypeService,
  ObjectClassDefinition,
} from 'keelson/api';
import { tempFolder } from '../support/folders.js';
import { bundleBytes } from '../support/framework.js';
import { gate, recorder, runtimeWith } from '../support/some-bundles.js';

const SCHEMA = {
  pid: 'shop',
  attributes: {
    port: { type: 'integer', min: 1, max: 65535, default: 80 },
    hosts: { array: true },
    mode: { options: ['fast', 'safe'] },
    token: { secret: true, min: 8 },
  },
};

async function setUp(t, options) {
  const world = await runtimeWith(t, ['config'], options);
  return Object.assign(world, { admin: await world.service(ConfigurationAdmin) });
}

function managed({ context }, pid) {
  const calls = recorder();
  context.registerService(
    ManagedService,
    { updated: (properties) => calls.push(properties) },
    { 'service.pid': pid },
  );
  return calls;
}

function managedFactory({ context }, pid) {
  const calls = recorder();
  const factory = {
    updated: (each, { size }) => calls.push(`${each} ${size}`),
    deleted: (each) => calls.push(`${each} gone`),
  };
  context.registerService(ManagedServiceFactory, factory, { 'service.pid': pid });
  return calls;
}

async function stored(world, pid) {
  return (await world.service(ConfigurationAdmin)).getConfiguration(pid).getProperties();
}

test('a managed service hears of no configuration, each update and the deletion', async (t) => {
  const world = await setUp(t);
  const calls = managed(world, 'shop');
  const events = [];
  world.context.registerService(ConfigurationListener, {
    configurationEvent: ({ type, pid }) => events.push(`${type} ${pid}`),
  });
  t.deepEqual(await calls.take(1), [undefined]);
  const configuration = world.admin.getConfiguration('shop');
  await configuration.update({ port: 1, skipped: undefined });
  t.false(await configuration.updateIfDifferent({ port: 1 }));
  t.is(configuration.changeCount, 1);
  t.deepEqual(
    world.admin.listConfigurations('(PORT>=1)').map(({ pid }) => pid),
    ['shop'],
  );
  t.deepEqual(world.admin.listConfigurations('(port>=2)'), []);
  await configuration.delete();
  t.deepEqual(await calls.take(2), [{ port: 1, 'service.pid': 'shop' }, undefined]);
  t.deepEqual(events, ['UPDATED shop', 'DELETED shop']);
});

test('a factory gets the configurations from before and after its registration', async (t) => {
  const world = await setUp(t);
  await world.admin.getFactoryConfiguration('pool', 'a').update({ size: 1 });
  const calls = managedFactory(world, 'pool');
  const second = world.admin.createFactoryConfiguration('pool');
  await second.update({ size: 2 });
  await world.admin.getConfiguration('pool~a').delete();
  t.deepEqual(await calls.take(3), ['pool~a 1', `${second.pid} 2`, 'pool~a gone']);
  t.is(second.getProperties()['service.factoryPid'], 'pool');
});

test('a slow or throwing managed service holds up no other, and then gets the latest', async (t) => {
  const world = await setUp(t);
  const slow = recorder();
  const released = gate();
  const register = (updated) =>
    world.context.registerService(ManagedService, { updated }, { 'service.pid': 'shop' });
  register((properties) => {
    slow.push(properties?.n);
    return released;
  });
  register(() => Promise.reject(new Error('no')));
  const calls = managed(world, 'shop');
  await Promise.all([1, 2, 3].map((n) => world.admin.getConfiguration('shop').update({ n })));
  t.deepEqual(
    (await calls.take(4)).map((properties) => properties?.n),
    [undefined, 1, 2, 3],
  );
  released.resolve();
  t.deepEqual(await slow.take(2), [undefined, 3]);
  t.regex(world.errors[0].message, /did not take the configuration shop: no/);
});

test('values and odd PIDs come back from disk as they were', async (t) => {
  const world = await setUp(t);
  const values = {
    ...JSON.parse('{"__proto__":{"$bigint":"1"}}'),
    big: 2n ** 70n,
    list: [1.5, { $a: null }],
    text: 'é\n\ud800',
  };
  const pids = ['@acme/shop', '../up', 'Case', 'case', '__proto__', 'x'.repeat(1000)];
  await Promise.all(pids.map((pid) => world.admin.getConfiguration(pid).update({ ...values, pid })));
  await world.restart();
  for (const pid of pids) t.deepEqual(await stored(world, pid), { ...values, pid, 'service.pid': pid });
  t.true(Object.isFrozen((await stored(world, 'case')).list[1]));
  await t.throwsAsync(world.admin.getConfiguration('case').update({}), { code: 'CONFIGURATION_CLOSED' });
});

test('what cannot be stored is refused', async (t) => {
  const { admin } = await setUp(t);
  const loop = {};
  loop.self = loop;
  for (const properties of [
    { a: NaN },
    { a: new Date() },
    { a: () => 1 },
    { a: 1, A: 2 },
    { loop },
    [],
    undefined,
  ])
    await t.throwsAsync(admin.getConfiguration('x').update(properties), { code: 'CONFIGURATION_INVALID' });
  for (const pid of ['', '~a', 'a~', ' a', 1])
    t.throws(() => admin.getConfiguration(pid), { code: 'CONFIGURATION_INVALID' });
  t.deepEqual(admin.listConfigurations(), []);
});

test('a failed write, a damaged file and a newer one lose nothing', async (t) => {
  const world = await setUp(t);
  for (const pid of ['a', 'b', 'c']) await world.admin.getConfiguration(pid).update({ n: 1 });
  const folder = world.bundle('keelson.config').context.getDataFile('configurations');
  const fileOf = (pid) =>
    path.join(
      folder,
      readdirSync(folder).find((name) => name.endsWith(`-${pid}.json`)),
    );
  t.is(statSync(fileOf('a')).mode & 0o777, 0o600);
  mkdirSync(`${fileOf('c')}.tmp`);
  await t.throwsAsync(world.admin.getConfiguration('c').update({ n: 2 }), { code: 'DATA_UNWRITABLE' });
  t.is((await stored(world, 'c')).n, 1);

  await world.bundle('keelson.config').stop();
  writeFileSync(fileOf('a'), '{"format": 1, "da');
  writeFileSync(fileOf('b'), '{"format": 2}');
  await world.bundle('keelson.config').start();
  t.deepEqual(world.errors.map(({ code }) => code).sort(), ['DATA_DAMAGED', 'DATA_TOO_NEW']);
  const admin = await world.service(ConfigurationAdmin);
  await t.throwsAsync(admin.getConfiguration('b').update({}), { code: 'DATA_TOO_NEW' });
  t.is(readFileSync(fileOf('b'), 'utf8'), '{"format": 2}');
  t.is((await stored(world, 'c')).n, 1);
});

test('a schema converts, fills in defaults, refuses by field and hides secrets', async (t) => {
  const world = await setUp(t);
  world.context.registerService(ObjectClassDefinition, SCHEMA);
  const configuration = world.admin.getConfiguration('shop');
  await configuration.update({ HOSTS: 'a, b', other: 'x' });
  const good = { hosts: ['a', 'b'], other: 'x', port: 80, 'service.pid': 'shop' };
  t.deepEqual(configuration.getProcessedProperties(), good);
  await t.throwsAsync(configuration.update({ port: '0', mode: 'slow', token: 'hunter2' }), {
    code: 'CONFIGURATION_INVALID',
    message:
      'The configuration shop is refused, and the old one stays: port must be from 1 to 65535, not "0". ' +
      'mode must be one of fast, safe, not "slow". token must be at least 8 characters long.',
  });
  t.deepEqual(configuration.getProcessedProperties(), good);
  const metatype = await world.service(MetaTypeService);
  for (const port of ['', '1.000', '0x10', '8,080', true, [1]])
    t.is(metatype.validate('shop', { port })[0].field, 'port');
  t.deepEqual(metatype.redact('shop', { Token: 'x', port: 1 }), { Token: '********', port: 1 });

  world.context.registerService(ObjectClassDefinition, { pid: 'typo', attributes: { a: { requird: true } } });
  t.regex(world.errors[0].message, /unknown setting "requird". Did you mean required\?/);
});

test("a bundle's schema file is in force before its activator's managed service is called", async (t) => {
  const world = await setUp(t, { deploy: { 'shop.cfg': 'port = 8080' } });
  const calls = recorder();
  world.context.registerService('test.Calls', calls);
  const activator = `export function start(context) {
    const calls = context.getService(context.getServiceReference('test.Calls'));
    context.registerService('${ManagedService.name}', { updated: calls.push }, { 'service.pid': 'shop' });
  }`;
  await world.start(
    bundleBytes(
      'shop',
      {},
      { 'activator.js': activator, 'OSGI-INF/metatype/shop.json': JSON.stringify(SCHEMA) },
    ),
  );
  t.deepEqual(await calls.take(1), [{ port: 8080, 'service.pid': 'shop' }]);
});

test('a file is followed live, a broken edit keeps the old value, and deleting it deletes', async (t) => {
  const world = await setUp(t, { deploy: { 'shop.cfg': 'port=1' } });
  world.context.registerService(ObjectClassDefinition, SCHEMA);
  const calls = managed(world, 'shop');
  t.is((await calls.take(1))[0].port, 1);
  t.is(world.admin.getConfiguration('shop').file, 'deploy/shop.cfg');
  world.deploy('shop.cfg', 'port=many');
  t.regex(
    (await world.nextError()).message,
    /shop in deploy\/shop.cfg is refused, and the old one stays: port must be/,
  );
  world.deploy('shop.cfg', 'port=2');
  t.deepEqual(await calls.take(1), [{ port: 2, 'service.pid': 'shop' }]);
  world.deploy('shop.json', '{ "port": 3 }');
  t.is((await world.nextError()).code, 'CONFIGURATION_CONFLICT');
  world.undeploy('shop.cfg');
  t.deepEqual(await calls.take(1), [undefined]);
});

test('a file that was broken before its schema came leaves the old value too', async (t) => {
  const world = await setUp(t, { deploy: { 'shop.cfg': 'port=1', 'new.cfg': 'port=x' } });
  await world.restart(() => world.deploy('shop.cfg', 'port=many'));
  world.context.registerService(ObjectClassDefinition, SCHEMA);
  world.context.registerService(ObjectClassDefinition, { ...SCHEMA, pid: 'new' });
  t.is((await managed(world, 'shop').take(1))[0].port, 1);
  t.deepEqual(await managed(world, 'new').take(1), [undefined]);
  t.regex(world.errors[0].message, /breaks its schema, and the old one stays: port must be/);
  t.regex(world.errors[1].message, /is withheld: port must be/);
});

test('a restart, also in a moved home, takes only the files that changed or went', async (t) => {
  const world = await setUp(t, { deploy: { 'a.cfg': 'n=1\nm=1', 'b.cfg': 'n=1', 'c.cfg': 'n=1' } });
  await world.admin.getConfiguration('a').update({ n: 'by hand' });
  await world.runtime.stop();
  const home = path.join(tempFolder(), 'moved');
  renameSync(world.home, home);
  rmSync(path.join(home, 'deploy/c.cfg'));
  const { admin } = await setUp(t, { home, deploy: { 'a.cfg': '# Reordered\nm=1\nn=1', 'b.cfg': 'n=2' } });
  t.deepEqual(
    admin.listConfigurations().map((each) => `${each.pid} ${each.getProperties().n}`),
    ['a by hand', 'b 2'],
  );
});

test('a hyphen separates only after a registered factory, whenever that comes', async (t) => {
  const deploy = { 'my-pool-a.cfg': 'size=1', 'my-pool~b-c.config': 'size=I"2"', 'left-pad.cfg': 'size=3' };
  const world = await setUp(t, { deploy });
  const calls = managedFactory(world, 'my-pool');
  t.deepEqual(await calls.take(2), ['my-pool~b-c 2', 'my-pool~a 1']);
  await world.restart();
  const all = (await world.service(ConfigurationAdmin)).listConfigurations();
  t.deepEqual(
    all.map(({ pid, changeCount }) => `${pid} ${changeCount}`),
    ['left-pad 1', 'my-pool~a 1', 'my-pool~b-c 1'],
  );
});

test('files and managed services wait while the bundle is stopped', async (t) => {
  const world = await setUp(t, { deploy: { 'shop.cfg': 'n=1' } });
  await world.bundle('keelson.config').stop();
  const calls = managed(world, 'shop');
  await world.bundle('keelson.config').start();
  t.is((await calls.take(1))[0].n, '1');
  world.deploy('shop.cfg', 'n=2');
  t.is((await calls.take(1))[0].n, '2');
});
