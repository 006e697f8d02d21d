import { once } from 'node:events';
import { createServer } from 'node:http';
import test from 'ava';
import { ServiceTracker } from 'keelson';
import { tempFolder } from '../support/folders.js';
import { bundleBytes, testFramework } from '../support/framework.js';
import { denied, guardedFramework, KEYS, signed } from './support.js';

const LIBRARY = {
  headers: { 'Export-Package': 'open, secret' },
  files: { 'open/index.js': 'export default 1', 'secret/index.js': 'export default 2' },
};

test.serial('with no policy all is allowed, and nothing is wrapped', async (t) => {
  const before = [fetch, process.getBuiltinModule];
  const bundle = await (await testFramework(t)).start('a');
  t.true(bundle.hasPermission('builtin', 'child_process'));
  t.deepEqual([fetch, process.getBuiltinModule], before);
  const { framework } = await guardedFramework(t, 'deny builtin @network');
  t.not(fetch, before[0]);
  await framework.stop();
  t.deepEqual([fetch, process.getBuiltinModule], before);
});

test('the first rule that matches decides, and a denial names bundle, permission and rule', async (t) => {
  const { add } = await guardedFramework(
    t,
    `deny get shop.Till if location "file:/my apps/*" and not trusted
     allow get shop.* if signer acme
     allow get shop.Cart if signer ${KEYS.stranger.fingerprint}
     deny get shop.*`,
  );
  const may = (bundle) =>
    ['shop.Till', 'shop.Cart', 'other'].map((name) => bundle.hasPermission('get', name));
  t.deepEqual(may(await add('a', { signer: 'acme', location: 'file:/my apps/a' })), [true, true, true]);
  t.deepEqual(may(await add('b', { signer: 'stranger' })), [false, true, true]);
  const c = await add('c', { location: 'file:/my apps/c' });
  t.deepEqual(may(c), [false, false, true]);
  t.throws(
    () => c.checkPermission('get', 'shop.Cart'),
    denied(
      /^c 1.0.0 \(bundle 3\) is denied the permission get "shop.Cart" by the rule "deny get shop.\*" \(.*security.policy, line 4\)\.$/,
    ),
  );
  t.throws(() => c.hasPermission('gett', 'x'), { code: 'ARGUMENT_INVALID' });
});

test('a denied import is had in no way', async (t) => {
  const { framework, add, agent } = await guardedFramework(t, 'deny import secret if not signer acme');
  const library = await add('library', LIBRARY);
  const rule = /denied the permission import "secret" by the rule/;
  await t.throwsAsync(agent('plain', { headers: { 'Import-Package': 'secret' } }), { message: rule });
  await t.throwsAsync(agent('aliased', { headers: { 'Import-Package': 'x;alias:=secret' } }), {
    message: rule,
  });
  const change = { install: [await bundleBytes('applied', { 'Import-Package': 'secret' })] };
  await t.throwsAsync(framework.apply(change), denied(rule));
  const optional = await agent('optional', { headers: { 'Import-Package': 'secret;resolution:=optional' } });
  await t.throwsAsync(optional.load('secret'), { code: 'ERR_MODULE_NOT_FOUND' });
  t.regex(framework.explain(optional.bundle).text, rule);
  for (const headers of [{ 'Require-Bundle': 'library' }, { 'DynamicImport-Package': '*' }]) {
    const user = await agent(Object.keys(headers)[0], { headers });
    t.is((await user.load('open')).default, 1);
    await t.throwsAsync(user.load('secret'), denied(rule));
  }
  const good = await agent('good', { signer: 'acme', headers: { 'Import-Package': 'secret' } });
  t.is((await good.load('secret')).default, 2);
  await t.throwsAsync(optional.call(good.bundle, 'import', 'secret'), denied(/cannot act as good/));
  t.is((await library.import('secret')).default, 2);
});

test('a denied export is left out, and its importers are told why', async (t) => {
  const { add, agent, warnings } = await guardedFramework(t, 'deny export secret');
  const library = await add('library', LIBRARY);
  await library.start();
  t.deepEqual(
    library.exports.map(({ name }) => name),
    ['open'],
  );
  const message = /library 1.0.0 \(bundle 1\) is denied the permission export "secret"/;
  t.regex(warnings[0], message);
  await t.throwsAsync(agent('user', { headers: { 'Import-Package': 'secret' } }), { message });
});

test('a stricter rule holds for a stored bundle', async (t) => {
  const storage = tempFolder();
  const first = await guardedFramework(t, '', { storage });
  await first.add('library', LIBRARY);
  await first.agent('user', { headers: { 'Import-Package': 'secret' } });
  await first.framework.stop();
  const { context } = await guardedFramework(t, 'deny import secret', { storage });
  t.is(context.getBundle('test:user').state, 'INSTALLED');
});

test('services: registering throws, and what may not be got is not seen', async (t) => {
  const { context, agent, warnings } = await guardedFramework(t, 'deny register bank.*\ndeny get vault');
  const user = await agent('user');
  t.throws(
    () => user.context.registerService(['fine', 'bank.Account'], {}),
    denied(/register "bank.Account"/),
  );
  t.is(context.getServiceReference('fine'), undefined);

  const heard = [];
  user.context.addServiceListener(({ reference }) => heard.push(reference), undefined, { all: true });
  const tracker = new ServiceTracker(user.context, 'vault');
  tracker.open();
  const { reference } = context.registerService(['vault', 'other'], {});
  t.deepEqual(
    [heard, tracker.getService(), user.context.getServiceReference('other')],
    [[], undefined, undefined],
  );
  t.deepEqual(user.context.getServiceReferences(undefined, undefined, { all: true }), []);
  t.throws(() => user.context.getService(reference), denied(/get "vault"/));
  t.throws(() => user.context.getServiceObjects(reference), denied());
  t.throws(() => user.read(context.bundle, 'context'), denied(/cannot act as .*"deny get vault"/));
  await Promise.resolve();
  t.is(warnings.length, 1);
  t.regex(warnings[0], /user .* get "vault" by the rule/);
  user.context.registerService('vault', { own: true });
  t.true(user.service('vault').own);
});

test('life-cycle control can be limited to bundles of the same signer', async (t) => {
  const { framework, context, agent, add } = await guardedFramework(t, 'deny lifecycle * if not same-signer');
  const { call, read, bundle: own, context: ownContext } = await agent('manager', { signer: 'acme' });
  const [ours, theirs] = [await add('ours', { signer: 'acme' }), await add('theirs', { signer: 'globex' })];
  await theirs.start();
  const [trusted, unsigned] = [await signed(bundleBytes('new'), 'acme'), await bundleBytes('new')];

  const refusal = denied(/^manager .* lifecycle "theirs" by the rule/);
  for (const [method, ...args] of [
    ['start'],
    ['stop'],
    ['uninstall'],
    ['update', trusted],
    ['replace', trusted],
    ['rollback'],
    ['setStartLevel', 5],
    ['import', './x.js'],
  ])
    await t.throwsAsync(call(theirs, method, ...args), refusal, method);
  t.throws(() => read(theirs, 'context'), refusal);
  for (const [method, ...args] of [
    ['apply', { uninstall: [theirs] }],
    ['apply', { install: [unsigned] }],
    ['refreshBundles', [theirs]],
    ['refreshBundles'],
    ['setStartLevel', 2],
    ['setInitialBundleStartLevel', 2],
    ['stop'],
  ])
    await t.throwsAsync(call(framework, method, ...args), denied(), method);
  await t.throwsAsync(call(context.bundle, 'stop'), denied());
  t.throws(() => read(framework, 'context'), denied());
  await t.throwsAsync(ownContext.installBundle('new', unsigned), denied(/lifecycle "new"/));
  for (const method of ['update', 'replace']) await t.throwsAsync(call(own, method, unsigned), denied());
  t.is(theirs.state, 'ACTIVE');

  await call(ours, 'start');
  t.is(read(ours, 'context').bundle, ours);
  await call(ours, 'replace', trusted);
  await call(ours, 'uninstall');
  await ownContext.installBundle('new', trusted);
  await call(own, 'stop');
  await theirs.stop();
});

test('CommonJS code and code that outlives its bundle are known as callers too', async (t) => {
  const { agent, add } = await guardedFramework(t, 'deny lifecycle other');
  const user = await agent('user', {
    files: { 'stop.cjs': 'module.exports = (all) => all.map((one) => one.stop())[0]' },
  });
  const other = await add('other');
  await t.throwsAsync(user.required('./stop.cjs')([other]), denied(/^user /));
  await user.bundle.uninstall();
  await t.throwsAsync(user.call(other, 'stop'), denied(/no installed bundle/));
});

test("one company's bundles get the network, but not child_process", async (t) => {
  const { context, agent } = await guardedFramework(
    t,
    'allow builtin @network if signer acme\ndeny builtin @network, @process, node:fs',
  );
  const server = createServer((_, response) => response.end('ok')).listen(0, '127.0.0.1');
  t.teardown(() => server.close().closeAllConnections());
  await once(server, 'listening');
  const url = `http://127.0.0.1:${server.address().port}/`;
  const [acme, other] = [await agent('a', { signer: 'acme' }), await agent('b', { files: { 'x.node': '' } })];

  t.truthy((await acme.load('node:net')).connect);
  t.is(await (await acme.call(globalThis, 'fetch', url)).text(), 'ok');
  const spawning = denied(/a 1.0.0 \(bundle 1\) is denied the permission builtin "child_process"/);
  await t.throwsAsync(acme.load('node:child_process'), spawning);
  t.throws(() => acme.required('child_process'), spawning);
  t.throws(() => acme.call(process, 'getBuiltinModule', 'node:child_process'), spawning);
  await t.throwsAsync(acme.call(context.bundle, 'import', 'node:child_process'), denied());

  for (const name of ['net', 'node:https', 'dns/promises', 'fs/promises'])
    await t.throwsAsync(other.load(name), denied());
  await t.throwsAsync(other.call(globalThis, 'fetch', url), denied(/builtin "fetch"/));
  if (globalThis.WebSocket) t.throws(() => other.make(WebSocket, url), denied());
  t.throws(() => other.required('./x.node'), denied(/builtin "addon"/));
  t.truthy(other.call(process, 'getBuiltinModule', 'path').join);
  t.is(await (await fetch(url)).text(), 'ok');
  const files = { 'activator.js': "import 'node:child_process'; globalThis.hasRun = true;" };
  await t.throwsAsync(agent('static', { files }), { message: /denied the permission builtin/ });
  t.is(globalThis.hasRun, undefined);
});

test("a fragment needs the permission to attach, and gains none of its host's", async (t) => {
  const { framework, agent, add } = await guardedFramework(
    t,
    'deny attach closed\ndeny builtin net if not trusted',
  );
  const outside = await add('outside', { headers: { 'Fragment-Host': 'closed' } });
  await agent('closed');
  t.regex(framework.explain(outside).text, /permission attach "closed"/);
  await add('part', { headers: { 'Fragment-Host': 'host' }, files: { 'part.js': "import 'net'" } });
  const host = await agent('host', { signer: 'acme' });
  await t.throwsAsync(host.load('./part.js'), denied(/through its fragment part/));
});
