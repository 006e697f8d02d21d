import test from 'ava';
import fc from 'fast-check';
import Jolokia from 'jolokia.js';
import { MBeanServer, UserAdmin, VIEWER_ROLE } from 'keelson/api';
import { adminPassword, basic, testServices } from '../support/serving.js';

const CART = 'shop:name=main,type=Cart';

class Cart {
  limit = 10;
  settings = { colors: ['red', 'blue'] };
  _secret = 'hidden';
  get size() {
    return 3;
  }
  echo(value) {
    return value;
  }
  async fail() {
    throw new Error('out of stock');
  }
}

async function managed(t, others = []) {
  const world = await testServices(t, ['management', ...others]);
  const shop = await world.start('shop');
  const server = world.get(MBeanServer, shop.context);
  server.registerMBean('shop:type=Cart,name=main', new Cart());
  return { ...world, shop, server };
}

async function served(t) {
  const world = await managed(t, ['http', 'users']);
  const headers = basic('admin', adminPassword(world.home));
  const client = new Jolokia({ url: `${world.url()}/jolokia`, headers });
  const ask = async (request, options) => [await client.request(request, options)].flat()[0];
  return { ...world, headers, client, ask, valueOf: async (...asked) => (await ask(...asked)).value };
}

test("a bean's members are its attributes and operations, until its bundle stops", async (t) => {
  const { server, shop, get } = await managed(t);
  await server.setAttribute(CART, 'Limit', '12');
  t.is(await server.getAttribute(CART, 'limit'), 12);
  await t.throwsAsync(server.setAttribute(CART, 'limit', 'many'), { code: 'ARGUMENT_INVALID' });
  await t.throwsAsync(server.setAttribute(CART, 'size', 1), { code: 'MBEAN_READ_ONLY' });
  for (const name of ['_secret', '__proto__', 'constructor', 'toString']) {
    await t.throwsAsync(server.getAttribute(CART, name), { code: 'MBEAN_ATTRIBUTE_UNKNOWN' });
    await t.throwsAsync(server.invoke(CART, name), { code: 'MBEAN_OPERATION_UNKNOWN' });
  }
  t.throws(() => server.registerMBean(CART, {}), { code: 'MBEAN_EXISTS' });
  await shop.stop();
  t.false(get(MBeanServer).isRegistered(CART));
});

test('a description limits what is exposed, and types the arguments', async (t) => {
  const { server } = await managed(t);
  server.registerMBean('a:b=c', new Cart(), {
    operations: { echo: { parameters: [{ name: 'n', type: 'number' }] } },
  });
  t.is(await server.invoke('a:b=c', 'echo', ['7']), 7);
  await t.throwsAsync(server.invoke('a:b=c', 'echo'), { message: /takes the arguments \[n]/ });
  await t.throwsAsync(server.getAttribute('a:b=c', 'limit'), { code: 'MBEAN_ATTRIBUTE_UNKNOWN' });
  t.throws(() => server.registerMBean('a:b=d', {}, { operations: { gone: {} } }), { code: 'MBEAN_INVALID' });
});

test('names and patterns are those of JMX', async (t) => {
  const { server } = await managed(t);
  for (const pattern of ['shop:*', 's*p:type=C?rt,*', '*:*,name=ma*', 'shop:type=Cart,name=*'])
    t.deepEqual(server.queryNames(pattern), [CART], pattern);
  for (const pattern of ['shop:type=Cart', 'shop:type=Car,*', 'sho:*'])
    t.deepEqual(server.queryNames(pattern), []);
  for (const name of ['shop', 'shop:', 'a:b', 'a:b=1,b=2', 'a:b=1,', 'a:b="c', 'a:b=*', 'a:b=c=d'])
    t.throws(() => server.registerMBean(name, {}), { code: 'MBEAN_NAME_INVALID' }, name);
  const values = fc.string({ unit: fc.constantFrom(...'a*?",:=\\\n '.split('')) });
  const property = fc.property(values, values, (one, other) => {
    const name = server.createName('x', { key: one });
    const unregister = server.registerMBean(name, {});
    t.deepEqual(server.queryNames(server.createName('x', { key: other })), one === other ? [name] : []);
    unregister();
  });
  fc.assert(property, { seed: 1 });
});

test('the framework and each installed bundle have an MBean', async (t) => {
  const { server, install } = await managed(t);
  const framework = 'jboss.osgi:service=ManagedFramework';
  const bundle = await install('idle@2.0.0');
  const name = await server.invoke(framework, 'getBundle', ['idle', '2.0']);
  t.is(name, `jboss.osgi:bundle=idle,id=${bundle.id}`);
  t.true((await server.invoke(framework, 'getBundles')).includes(name));
  await server.invoke(name, 'start');
  t.is(await server.getAttribute(name, 'state'), 'ACTIVE');
  t.is(await server.invoke(name, 'getProperty', ['keelson.log.output']), 'none');
  await server.invoke(name, 'stop');
  t.is(bundle.state, 'RESOLVED');
  await bundle.uninstall();
  t.false(server.isRegistered(name));
  await t.throwsAsync(server.invoke(framework, 'getBundle', [bundle.id]), { code: 'BUNDLE_UNKNOWN' });
});

test('a service with jmx.objectname is an MBean again after a restart', async (t) => {
  const { shop, bundles, get } = await managed(t);
  const registration = shop.context.registerService('Cart', new Cart(), { 'jmx.objectname': 'a:b=c' });
  await bundles.management.stop();
  await bundles.management.start();
  t.is(await get(MBeanServer).getAttribute('a:b=c', 'size'), 3);
  registration.unregister();
  t.false(get(MBeanServer).isRegistered('a:b=c'));
});

for (const method of ['get', 'post']) {
  test(`the Jolokia client reads, writes, executes, searches and lists by ${method}`, async (t) => {
    const { ask, valueOf: anyValueOf } = await served(t);
    const valueOf = (request) => anyValueOf({ mbean: CART, ...request }, { method });
    t.like(await ask({ type: 'version' }, { method }), {
      status: 200,
      request: { type: 'version' },
      value: { protocol: '7.2' },
    });
    t.is(await valueOf({ type: 'write', attribute: 'limit', value: 20 }), 10);
    t.is(await valueOf({ type: 'write', attribute: 'settings', path: 'colors/1', value: 'green' }), 'blue');
    t.deepEqual(await valueOf({ type: 'read' }), {
      limit: 20,
      settings: { colors: ['red', 'green'] },
      size: 3,
    });
    t.is(await valueOf({ type: 'read', attribute: 'settings', path: 'colors/0' }), 'red');
    t.deepEqual(await valueOf({ type: 'read', mbean: '*:*', attribute: 'Size' }), { [CART]: { Size: 3 } });
    for (const text of ['a/b!c "d" 100% ü?', '', null])
      t.is(await valueOf({ type: 'exec', operation: 'echo(java.lang.String)', arguments: [text] }), text);
    t.deepEqual(await valueOf({ type: 'search', mbean: 'shop:*' }), [CART]);
    const info = await valueOf({ type: 'list', path: 'shop/type=Cart,name=main' });
    t.like(info, {
      attr: { size: { rw: false }, limit: { rw: true } },
      op: { echo: { args: [{ name: 'p1' }] } },
    });
    t.deepEqual((await valueOf({ type: 'list' })).shop, { 'name=main,type=Cart': info });
  });
}

test('a bulk request is answered in order, failures included', async (t) => {
  const { client } = await served(t);
  const answers = await client.request([
    { type: 'exec', mbean: CART, operation: 'fail' },
    { type: 'read', mbean: 'no:such=bean' },
    { type: 'read', mbean: CART, attribute: 'settings', path: '__proto__' },
    { type: 'nonsense' },
    { type: 'read', mbean: CART, attribute: ['size', 'limit'] },
  ]);
  t.deepEqual(
    answers.map(({ status }) => status),
    [500, 404, 404, 400, 200],
  );
  t.regex(answers[0].error, /out of stock/);
  t.is(answers[1].error_type, 'javax.management.InstanceNotFoundException');
  t.deepEqual(answers[4].value, { size: 3, limit: 10 });
  t.true(Math.abs(answers[4].timestamp - Date.now() / 1000) < 3600);
});

test('any value can be read', async (t) => {
  const { server, valueOf } = await served(t);
  const value = { map: new Map([[1, new Set([2n])]]), date: new Date(0), none: undefined };
  value.self = value;
  server.registerMBean('a:b=c', { value });
  const read = { type: 'read', mbean: 'a:b=c', attribute: 'value' };
  t.deepEqual(await valueOf(read), {
    map: { 1: [2] },
    date: '1970-01-01T00:00:00.000Z',
    none: null,
    self: '[Reference]',
  });
  t.like(await valueOf(read, { maxDepth: 1 }), { map: '[Depth limit]' });
});

test('a malformed request has the HTTP status 400', async (t) => {
  const { request, headers } = await served(t);
  const statusOf = async (path, body) =>
    (await request(`/jolokia${path}`, { headers, body, method: body ? 'POST' : 'GET' })).status;
  for (const path of ['/nonsense', '/read', '/write/a:b=c/d', '/read/%'])
    t.is(await statusOf(path), 400, path);
  for (const body of ['{', 'null', '{"type":"read","mbean":7}']) t.is(await statusOf('', body), 400, body);
  t.is(await statusOf('', ' '.repeat(2e6)), 413);
  t.is(await statusOf('/read/no:such=bean'), 200);
});

test('Jolokia needs a login, and a viewer can only look', async (t) => {
  const { request, headers, get, bundles } = await served(t);
  const ask = (path, given) => request(`/jolokia/${path}`, { headers: given });
  t.like(await ask('version'), {
    status: 401,
    headers: { 'www-authenticate': 'Basic realm="Keelson", charset="UTF-8"' },
  });
  t.is((await ask('version', basic('admin', 'admin'))).status, 401);
  t.is((await ask('version', { ...headers, 'sec-fetch-site': 'cross-site' })).status, 403);
  t.is((await ask('version', { ...headers, origin: 'null' })).status, 403);

  const users = get(UserAdmin);
  await (await users.createUser('ann')).setCredential('password', 'a:ü');
  const ann = basic('ann', 'a:ü');
  t.is((await ask('version', ann)).status, 403);
  await users.getRole(VIEWER_ROLE).addMember('ann');
  t.is((await ask(`read/${CART}/size`, ann)).json().value, 3);
  for (const path of [`exec/${CART}/echo/a`, `write/${CART}/limit/1`])
    t.is((await ask(path, ann)).json().status, 403);

  await bundles.users.stop();
  t.deepEqual([(await ask('version')).status, (await ask('version', headers)).status], [401, 503]);
  await bundles.users.start();
  t.is((await ask('version', headers)).status, 200);
});
