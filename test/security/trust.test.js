import { copyFileSync, existsSync, renameSync, rmSync } from 'node:fs';
import path from 'node:path';
import test from 'ava';
import { Administration, DeploymentAdmin } from 'keelson/api';
import { generateKey, signBundle } from 'keelson/tooling';
import { jarBytes } from '../support/archives.js';
import { tempFolder } from '../support/folders.js';
import { bundleBytes, storedRevisions } from '../support/framework.js';
import { BARE, testRuntime } from '../support/runtime.js';
import { guardedFramework, guardedRuntime, KEYS, REQUIRE, secure, setPolicy, signed } from './support.js';

const MISSING = {
  code: 'SIGNATURE_MISSING',
  message: /"require trusted signatures" \(.*policy, line 1\): it is not signed/,
};

const packageBytes = (version, files) =>
  jarBytes({ 'DeploymentPackage-SymbolicName': 'shop', 'DeploymentPackage-Version': version }, files);

test('the API takes only trusted content, as a bundle, an update or a fragment', async (t) => {
  const storage = tempFolder();
  const { framework, context, add } = await guardedFramework(t, REQUIRE, { storage });
  const good = await add('good', { signer: 'acme' });
  t.deepEqual(good.signers, [{ name: 'acme', fingerprint: KEYS.acme.fingerprint, trusted: true }]);
  const unsigned = await bundleBytes('good@2');
  await t.throwsAsync(add('bad'), MISSING);
  await t.throwsAsync(add('part', { headers: { 'Fragment-Host': 'good' } }), MISSING);
  await t.throwsAsync(add('keelson.http', { location: 'keelson:http' }), MISSING);
  await t.throwsAsync(good.update(unsigned), MISSING);
  await t.throwsAsync(good.replace(unsigned), MISSING);
  await t.throwsAsync(framework.apply({ install: [unsigned] }), MISSING);
  await t.throwsAsync(add('odd', { signer: 'stranger' }), {
    code: 'SIGNATURE_UNTRUSTED',
    message: /stranger \(key/,
  });
  t.is(storedRevisions(storage), 1);
  t.is((await context.installBundle('both', await signed(unsigned, 'stranger', 'acme'))).signers.length, 2);
});

test("a signer's name is the trust store's, not the one that it claims", async (t) => {
  const { context } = await guardedFramework(t, 'allow kernel if signer acme\ndeny kernel');
  const install = async (name, key) => {
    const folder = tempFolder({ 'package.json': { name } });
    await signBundle(folder, { key, name: 'acme' });
    return context.installBundle(folder);
  };
  const posing = await install('posing', generateKey(path.join(tempFolder(), 'acme')).privateFile);
  const known = await install('known', KEYS.globex.privateFile);
  t.like(posing.signers, [{ name: 'acme', trusted: false }]);
  t.like(known.signers, [{ name: 'globex', trusted: true }]);
  t.deepEqual([posing.hasPermission('kernel'), known.hasPermission('kernel')], [false, false]);
});

test('the deploy folder, uploads and repositories hold to the policy; the standard bundles run', async (t) => {
  const world = await guardedRuntime(t, `${REQUIRE}\ndeny *`, ['config', 'http'], {
    deploy: { 'good.jar': await signed(bundleBytes('good'), 'acme') },
  });
  t.deepEqual(
    ['good', 'keelson.config', 'keelson.http'].map((name) => world.bundle(name).state),
    ['ACTIVE', 'ACTIVE', 'ACTIVE'],
  );
  const bytes = await bundleBytes('bad');
  world.deploy('bad.jar', bytes);
  t.regex((await world.nextError()).message, /bad.jar.*not signed/);

  const admin = await world.service(Administration);
  t.like((await admin.bundle('good')).signers, [{ name: 'acme', trusted: true }]);
  await t.throwsAsync(admin.upload([{ name: 'bad.jar', bytes }]), MISSING);
  await t.throwsAsync(admin.update('good', bytes), MISSING);
  const [direct] = await admin.install([{ location: 'x', bytes }]);
  t.regex(direct.error.message, /not signed/);
  const repository = tempFolder({ 'lib.jar': await bundleBytes('lib', { 'Export-Package': 'lib' }) });
  const user = {
    location: 'user',
    bytes: await signed(bundleBytes('user', { 'Import-Package': 'lib' }), 'acme'),
  };
  const results = await admin.install([user], { repositories: [repository] });
  t.regex(JSON.stringify(results), /lib.jar[^"]* is refused by the rule/);
  t.deepEqual([world.bundle('bad'), world.bundle('lib')], [undefined, undefined]);
});

test("a deployment package's signature covers its members", async (t) => {
  const world = await guardedRuntime(t, `${REQUIRE}\ndeny kernel if location osgi-dp:shop`);
  const admin = await world.service(DeploymentAdmin);
  const members = { 'a.jar': await bundleBytes('a'), 'b.jar': await signed(bundleBytes('b'), 'stranger') };
  const signersOf = (name) =>
    world.bundle(name).signers.map((one) => `${one.name}${one.inherited ? '*' : ''}`);
  const ofSigned = await packageBytes('1', { 'a.jar': await signed(bundleBytes('a'), 'acme') });
  await t.throwsAsync(admin.installDeploymentPackage(ofSigned), MISSING);

  await admin.installDeploymentPackage(await signed(packageBytes('1', members), 'acme'));
  t.deepEqual([signersOf('a'), signersOf('b')], [['acme*'], ['stranger', 'acme*']]);
  t.false(world.bundle('a').hasPermission('kernel'));
  await admin.installDeploymentPackage(await signed(packageBytes('2', members), 'globex'));
  await world.restart();
  t.deepEqual([signersOf('a'), world.bundle('a').state], [['globex*'], 'ACTIVE']);
  t.false(world.bundle('a').hasPermission('kernel'));
  await t.throwsAsync(world.bundle('a').replace(members['a.jar']), MISSING);
});

test('a stricter policy holds for what is stored, and nothing is lost', async (t) => {
  const home = secure(tempFolder(), '');
  const code = {
    'activator.js': 'export function start() { globalThis.oldStarts = (globalThis.oldStarts ?? 0) + 1; }',
  };
  const deploy = {
    'old.jar': await bundleBytes('old', { 'Export-Package': 'old' }, code),
    'user.jar': await signed(bundleBytes('user', { 'Import-Package': 'old' }), 'acme'),
    'other.jar': await signed(bundleBytes('other'), 'globex'),
  };
  const world = await testRuntime(t, { home, deploy, properties: BARE });
  const data = path.dirname(world.bundle('old').context.getDataFile('x'));
  const upgraded = await world.context.installBundle('up', await bundleBytes('up@1'));
  await upgraded.replace(await signed(bundleBytes('up@2'), 'acme'));
  const states = () => ['old', 'user', 'other'].map((name) => world.bundle(name).state);
  const why = (name) => world.framework.explain(world.bundle(name));

  await world.restart(() => {
    setPolicy(home, REQUIRE);
    rmSync(path.join(home, 'conf/trust/globex.pub'));
  });
  t.deepEqual([states(), globalThis.oldStarts], [['INSTALLED', 'INSTALLED', 'INSTALLED'], 1]);
  t.is(why('old').problems[0].kind, 'denied');
  t.regex(why('user').text, /old 1.0.0 \(bundle \d+\) is refused by the rule/);
  t.regex(why('other').text, /by no key in the trust store/);
  await t.throwsAsync(world.bundle('old').start(), { message: /not signed/ });
  await t.throwsAsync(world.bundle('old').import('./activator.js'), { message: /not signed/ });
  await t.throwsAsync(world.bundle('up').rollback(), { message: /up 1.0.0 .* not signed/ });

  world.deploy('old.jar', await signed(deploy['old.jar'], 'acme'));
  await world.until(() => world.bundle('user').state === 'ACTIVE');
  await world.restart(() => setPolicy(home, ''));
  t.deepEqual([states(), existsSync(data)], [['ACTIVE', 'ACTIVE', 'ACTIVE'], true]);
});

test('a runtime does not start with a policy or a key that it cannot use', async (t) => {
  const start = (home, properties) => testRuntime(t, { home, properties: { ...BARE, ...properties } });
  await t.throwsAsync(start(secure(tempFolder(), 'deny kernal')), {
    code: 'POLICY_INVALID',
    message: /line 1.*mean kernel/,
  });
  await t.throwsAsync(start(tempFolder(), { 'keelson.security.policy': 'absent' }), {
    code: 'POLICY_INVALID',
  });
  const leaky = secure(tempFolder(), '');
  copyFileSync(KEYS.acme.privateFile, path.join(leaky, 'conf/trust/acme.key'));
  await t.throwsAsync(start(leaky), { code: 'KEY_INVALID', message: /is a private key/ });

  const notepad = secure(tempFolder(), REQUIRE);
  renameSync(path.join(notepad, 'conf/security.policy'), path.join(notepad, 'conf/Security.policy.txt'));
  const { context } = await start(notepad);
  await t.throwsAsync(context.installBundle('x', await bundleBytes('x')), { code: 'SIGNATURE_MISSING' });
});
