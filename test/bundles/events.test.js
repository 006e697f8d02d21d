import test from 'ava';
import { ConfigurationAdmin, EventAdmin, EventHandler } from 'keelson/api';
import { bundleBytes } from '../support/framework.js';
import { gate, recorder, runtimeWith } from '../support/some-bundles.js';

async function setUp(t, properties, others = []) {
  const world = await runtimeWith(t, ['events', ...others], { properties });
  const on = (topics, handler, more) =>
    world.context.registerService(EventHandler, handler, { 'event.topics': topics, ...more });
  return { ...world, on, admin: await world.service(EventAdmin) };
}

test('send matches wildcards and filters, calls the best ranked first, and waits', async (t) => {
  const { admin, on } = await setUp(t);
  const calls = [];
  on(['a/b/c', 'a/*'], () => calls.push('twice matched'));
  on('a/b/*', { handleEvent: () => calls.push('ranked') }, { 'service.ranking': 1 });
  on('a/b/c/*', () => calls.push('below'));
  on('a/b', () => calls.push('above'));
  const filtered = on('a/*', () => calls.push('filtered'), { 'event.filter': '(total>=100)' });
  on('a/*', () => new Promise(setImmediate).then(() => calls.push('awaited')));
  await admin.send('a/b/c', { total: 99 });
  t.deepEqual(calls.splice(0), ['ranked', 'twice matched', 'awaited']);
  filtered.setProperties({ 'event.topics': 'x', 'event.filter': '(&(total>=100)(event.topics=x))' });
  await admin.send('x', { total: 100 });
  t.deepEqual(calls, ['filtered']);
});

test('posted events come later, in order, as frozen copies', async (t) => {
  const { admin, on } = await setUp(t);
  const seen = recorder();
  on('n', async (event) => seen.push(await event.properties));
  const properties = {};
  for (properties.n = 0; properties.n < 1000; properties.n++) admin.post('n', properties);
  t.deepEqual(await seen.take(), []);
  const all = await seen.take(1000);
  t.true(all.every((each, index) => each.n === index && Object.isFrozen(each)));
});

test('a throwing or hanging handler harms no other', async (t) => {
  const { admin, on, logged } = await setUp(t, { 'keelson.events.timeout': 5 });
  const seen = recorder();
  on('x', () => JSON.parse('{'));
  on('x', () => new Promise(() => undefined));
  on('x', ({ properties }) => seen.push(properties.n));
  await admin.send('x', { n: 1 });
  const [thrown, late] = await logged.take(2);
  t.regex(thrown, /^error .*failed on x: .*JSON/);
  t.regex(late, /did not finish within 5 ms/);
  admin.post('x', { n: 2 });
  admin.post('x', { n: 3 });
  t.deepEqual(await seen.take(3), [1, 2, 3]);
  t.is((await logged.take(4)).length, 4);
});

test('a full queue refuses events for its handler alone, and says how many', async (t) => {
  const { admin, on, logged } = await setUp(t, { 'keelson.events.queue': 2 });
  const [slow, quick, released] = [recorder(), recorder(), gate()];
  on('x', ({ properties }) => {
    slow.push(properties.n);
    return released;
  });
  on('x', ({ properties }) => quick.push(properties.n));
  for (const n of [1, 2, 3, 4, 5]) {
    t.is(admin.post('x', { n }), n <= 3);
    t.deepEqual(await quick.take(1), [n]);
  }
  released.resolve();
  t.deepEqual(await slow.take(3), [1, 2, 3]);
  t.regex((await logged.take(2))[1], /missed 2 posted events/);
});

test('a handler that has gone gets nothing more', async (t) => {
  const { admin, on } = await setUp(t);
  const seen = recorder();
  const registration = on('x', () => seen.push('gone'));
  on('x', () => seen.push('kept'));
  admin.post('x');
  registration.unregister();
  t.deepEqual(await seen.take(1), ['kept']);
});

test('bad topics and subscriptions are refused', async (t) => {
  const { admin, on, logged } = await setUp(t);
  for (const topic of ['', 'a/*', '/a', 'a//b', 'a b', 1])
    t.throws(() => admin.post(topic), { code: 'EVENT_INVALID' });
  await t.throwsAsync(admin.send('a', new Map()), { code: 'EVENT_INVALID' });
  on('a/b*', t.fail);
  on(undefined, t.fail);
  on('a/b', t.fail, { 'event.filter': '(' });
  await admin.send('a/b');
  t.is((await logged.take()).filter((line) => line.includes('gets no events')).length, 3);
});

test("the framework's and Configuration Admin's events are posted, also after a restart of the bundle", async (t) => {
  const { on, start, service, bundle, admin } = await setUp(t, {}, ['config']);
  const seen = recorder();
  await bundle('keelson.events').stop();
  t.false(admin.post('x'));
  on('org/osgi/framework/BundleEvent/STARTED', ({ topic }) => seen.push(topic), {
    'event.filter': '(bundle.symbolicName=a)',
  });
  on('org/osgi/service/cm/*', ({ properties }) => seen.push(properties['cm.pid']));
  await bundle('keelson.events').start();
  await start(bundleBytes('a'));
  await (await service(ConfigurationAdmin)).getConfiguration('shop').update({});
  t.deepEqual(await seen.take(2), ['org/osgi/framework/BundleEvent/STARTED', 'shop']);
});
