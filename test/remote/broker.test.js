import { execFileSync } from 'node:child_process';
import { writeFileSync } from 'node:fs';
import path from 'node:path';
import { Kvm } from '@nats-io/kv';
import { connect, nkeys } from '@nats-io/transport-node';
import ava from 'ava';
import { EventAdmin, EventHandler, Fleet } from 'keelson/api';
import { tempFolder } from '../support/folders.js';
import { recorder } from '../support/some-bundles.js';
import { EXPORTED, peer, test, testBroker } from './support.js';

let echoes = 0;

async function crosses(t, broker, settings) {
  const [provider, consumer] = [await peer(t, broker, settings), await peer(t, broker, settings)];
  const key = `acme.Echo${++echoes}`;
  provider.context.registerService(key, (text) => text, EXPORTED);
  t.is(await (await consumer.service(key))('hello'), 'hello');
}

ava('with no URL the bundle is idle, and a wrong property fails its start', async (t) => {
  const idle = await peer(t, { url: '' });
  t.deepEqual([idle.bundle.state, idle.bundle.registeredServices], ['ACTIVE', []]);
  for (const [settings, message] of [
    [{ 'nats.url': 'http://me:secret@127.0.0.1' }, /^(?!.*secret).*nats.url must be URLs/],
    [{ namespace: 'a.b' }, /namespace is "a.b"/],
    [{ events: 'a/*/b' }, /events has "a\/\*\/b"/],
    [{ import: '(' }, /import is no filter/],
    [{ 'nats.tls.ca': path.join(tempFolder(), 'none.pem') }, /tls.ca names a file that cannot be read/],
  ]) {
    const { cause } = await t.throwsAsync(peer(t, { url: '127.0.0.1:0' }, settings), { message });
    t.is(cause.code, 'PROPERTY_INVALID');
  }
});

test('events on chosen topics cross once, in order, and within their namespace', async (t) => {
  const broker = await testBroker(t);
  const member = async (name, settings) => {
    const world = await peer(t, broker, { name, events: 'shop/*', ...settings }, ['events']);
    const heard = recorder();
    world.context.registerService(EventHandler, heard.push, { 'event.topics': ['shop/*', 'local/*'] });
    const topics = async (count) => (await heard.take(count)).map(({ topic }) => topic);
    return { ...world, heard, topics, admin: await world.service(EventAdmin) };
  };
  const [a, b, c, apart] = [
    await member('a'),
    await member('b'),
    await member('c'),
    await member('d', { namespace: 'other' }),
  ];
  a.context.registerService('acme.Thing', {}, EXPORTED);
  a.admin.post('local/only');
  a.admin.post('shop/unsendable', { callback() {} });
  a.admin.post('shop/placed', { at: new Date(1) });
  t.deepEqual(await b.heard.take(1), [
    { topic: 'shop/placed', properties: { at: new Date(1), 'keelson.remote.origin': 'a' } },
  ]);
  t.regex(a.logged.at(-1), /The event shop\/unsendable cannot be sent/);
  t.deepEqual(await c.topics(1), ['shop/placed']);
  // An echo from b or c would come before their own events.
  b.admin.post('shop/b');
  t.deepEqual(await c.topics(1), ['shop/b']);
  c.admin.post('shop/c');
  t.deepEqual(await a.topics(5), ['local/only', 'shop/unsendable', 'shop/placed', 'shop/b', 'shop/c']);
  t.deepEqual(await b.topics(2), ['shop/b', 'shop/c']);
  await b.service('acme.Thing');
  t.deepEqual([await apart.topics(), apart.context.getServiceReferences('acme.Thing')], [[], []]);
});

test('a user, an nkey and a token log in, also with rights to one namespace only', async (t) => {
  const pair = nkeys.createUser();
  const seed = path.join(tempFolder(), 'user.nk');
  writeFileSync(seed, `${Buffer.from(pair.getSeed()).toString()}\n`);
  const subjects = '["keelson.default.>", "$JS.>", "$KV.keelson-default-runtimes.>"]';
  const users = `{ user: app, password: "p@ss", permissions: { publish: ${subjects}, subscribe: "keelson.default.>" } },
    { nkey: ${pair.getPublicKey()} }`;
  const broker = await testBroker(t, { config: `authorization { users: [${users}] }` });
  await crosses(t, broker, { 'nats.user': 'app', 'nats.password': 'p@ss' });
  await crosses(t, broker, { 'nats.url': broker.url.replace('//', '//app:p%40ss@') });
  await crosses(t, broker, { 'nats.nkey': seed });
  const refused = await peer(t, broker, { 'nats.url': broker.url.replace('//', '//app:wrong@') });
  t.notRegex(await refused.sees(/Authorization Violation/), /wrong/);
  await t.throwsAsync((await refused.service(Fleet)).status(), {
    code: 'REMOTE_UNAVAILABLE',
    message: /Authorization/,
  });
  await crosses(t, await testBroker(t, { config: 'authorization { token: t0ken }' }), {
    'nats.token': 't0ken',
  });
});

test('a .creds file logs in to a broker in operator mode', async (t) => {
  const [operator, account, system, user] = [
    nkeys.createOperator(),
    nkeys.createAccount(),
    nkeys.createAccount(),
    nkeys.createUser(),
  ];
  const jwt = (issuer, subject, nats) => {
    const claims = {
      iat: 1,
      iss: issuer.getPublicKey(),
      sub: subject.getPublicKey(),
      nats: { ...nats, version: 2 },
    };
    const text = [{ typ: 'JWT', alg: 'ed25519-nkey' }, claims]
      .map((part) => Buffer.from(JSON.stringify(part)).toString('base64url'))
      .join('.');
    return `${text}.${Buffer.from(issuer.sign(Buffer.from(text))).toString('base64url')}`;
  };
  const unlimited = { subs: -1, data: -1, payload: -1 };
  const limits = {
    ...unlimited,
    conn: -1,
    imports: -1,
    mem_storage: -1,
    disk_storage: -1,
    streams: -1,
    consumer: -1,
  };
  const broker = await testBroker(t, {
    config: `operator: "${jwt(operator, operator, { type: 'operator' })}"
      system_account: "${system.getPublicKey()}"
      resolver: MEMORY
      resolver_preload {
        ${account.getPublicKey()}: "${jwt(operator, account, { type: 'account', limits })}"
        ${system.getPublicKey()}: "${jwt(operator, system, { type: 'account' })}"
      }`,
  });
  const block = (title, text) => `-----BEGIN ${title}-----\n${text}\n------END ${title}------\n\n`;
  const creds =
    block('NATS USER JWT', jwt(account, user, { type: 'user', ...unlimited })) +
    block('USER NKEY SEED', Buffer.from(user.getSeed()).toString());
  await crosses(t, broker, {
    'nats.credentials': path.join(tempFolder({ 'app.creds': creds }), 'app.creds'),
  });
});

test("TLS checks the broker, shows the runtime's certificate, and is never left out", async (t) => {
  const folder = tempFolder();
  const [cert, key] = [path.join(folder, 'cert.pem'), path.join(folder, 'key.pem')];
  const request =
    'req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -subj /CN=test -addext subjectAltName=IP:127.0.0.1';
  execFileSync('openssl', [...request.split(' '), '-keyout', key, '-out', cert], { stdio: 'pipe' });
  const broker = await testBroker(t, {
    config: `tls { cert_file: "${cert}", key_file: "${key}", ca_file: "${cert}", verify: true }`,
  });
  await crosses(t, broker, { 'nats.tls.ca': cert, 'nats.tls.cert': cert, 'nats.tls.key': key });
  t.truthy(await (await peer(t, broker)).sees(/self.signed certificate/));
  const plain = await testBroker(t);
  t.truthy(
    await (
      await peer(t, plain, { 'nats.url': plain.url.replace('nats:', 'tls:') })
    ).sees(/no connection.*tls/),
  );
});

test('a runtime waits for a broker that is away, and says so of one without JetStream', async (t) => {
  const broker = await testBroker(t);
  await broker.kill();
  const provider = await peer(t, broker, { heartbeat: 500 });
  provider.context.registerService('acme.Thing', () => 1, EXPORTED);
  await provider.sees(/no connection to NATS: connection refused/);
  await broker.start();
  t.is(await (await (await peer(t, broker)).service('acme.Thing'))(), 1);
  const world = await peer(t, await testBroker(t, { jetstream: false }));
  t.truthy(await world.sees(/no JetStream. Start it with -js/));
});

test('damaged and newer entries are passed over, and a newer plan is refused', async (t) => {
  const broker = await testBroker(t);
  const world = await peer(t, broker);
  const connection = await connect({ servers: broker.url });
  t.teardown(() => connection.close());
  const runtimes = await new Kvm(connection).open('keelson-default-runtimes');
  for (const [key, value] of Object.entries({ a: 'nonsense', b: '[1,{"endpoints":[null]}]', c: '[2,{}]' }))
    await runtimes.put(key, value);
  await world.sees(/entry a is ignored/);
  await world.sees(/entry b is ignored: it is damaged/);
  await world.sees(/entry c is ignored: its format is not 1/);
  connection.publish('keelson.default.event.x', '{');
  await world.sees(/A message on keelson.default.event.x was ignored/);

  const fleet = await world.service(Fleet);
  t.is((await fleet.status()).runtimes.length, 1);
  const plans = await new Kvm(connection).open('keelson-default-fleet');
  await plans.put('plan', '{"format":2}');
  await t.throwsAsync(fleet.status(), { code: 'DATA_TOO_NEW' });
  await plans.put('plan', '{"format":1,"packages":[{}]}');
  await t.throwsAsync(fleet.status(), { code: 'DATA_DAMAGED' });
});
