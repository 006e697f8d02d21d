import { execFile } from 'node:child_process';
import { once } from 'node:events';
import { createServer } from 'node:http';
import path from 'node:path';
import { promisify } from 'node:util';
import test from 'ava';
import { jarBytes } from '../support/archives.js';
import { tempFolder } from '../support/folders.js';
import { bundleBytes, storedRevisions, testFramework } from '../support/framework.js';
import { runtimeWith } from '../support/some-bundles.js';
import { guardedFramework } from './support.js';

const packageOf = (name, files) =>
  jarBytes({ 'DeploymentPackage-SymbolicName': name, 'DeploymentPackage-Version': '1' }, files);

async function inSmallHeap(code, words = [], env = {}) {
  const prelude = `
    import { createFramework, Filter } from 'keelson';
    import { parseDeployment } from 'keelson/kernel';
    const filter = (depth) => '(!'.repeat(depth - 1) + '(a=b)' + ')'.repeat(depth - 1);
    const xml = (depth) => '<deployment><bean name="a" class="A"><property name="p">' +
      '<list>'.repeat(depth - 3) + '</list>'.repeat(depth - 3) + '</property></bean></deployment>';
    const attempt = async (work) => { try { await work(); console.log('ok'); } catch (error) { console.log(error.code); } };`;
  const options = ['--max-old-space-size=48', '--input-type=module', '-e', prelude + code, ...words];
  const { stdout } = await promisify(execFile)(process.execPath, options, {
    env: { ...process.env, ...env },
  });
  return stdout.trim().split('\n');
}

test('a framework with a 48 MB heap refuses what is past a limit, keeps nothing, and goes on', async (t) => {
  const piece = Buffer.alloc(2 ** 20);
  const server = createServer((_, response) => {
    const send = () => response.write(piece);
    response.on('drain', send);
    send();
  }).listen(0, '127.0.0.1');
  t.teardown(() => server.close().closeAllConnections());
  await once(server, 'listening');
  const deep = `${'(!'.repeat(1e6)}(a=b)${')'.repeat(1e6)}`;
  const archives = {
    filter: await bundleBytes('a', { 'Require-Capability': `x;filter:="${deep}"` }),
    xml: await bundleBytes('a', {}, { 'META-INF/jboss-classloading.xml': '<a>'.repeat(1e6) }),
    manifest: await bundleBytes('a', { 'Bundle-Name': 'x'.repeat(17 * 2 ** 20) }),
    signature: await bundleBytes('a', {}, { 'META-INF/keelson-signatures/a.json': '['.repeat(17 * 2 ** 20) }),
    nested: await packageOf('outer', { 'inner.jar': await packageOf('inner', {}) }),
    good: await bundleBytes('good'),
  };
  const [folder, storage] = [tempFolder(archives), tempFolder()];
  const sources = [
    `http://127.0.0.1:${server.address().port}/`,
    ...Object.keys(archives).map((name) => path.join(folder, name)),
  ];
  const codes = await inSmallHeap(
    `const [storage, ...sources] = process.argv.slice(1);
     const framework = await createFramework({ storage, properties: { 'keelson.limit.archive.size': 64 * 2 ** 20 } });
     for (const source of sources) await attempt(() => framework.apply({ install: [source] }));
     await framework.stop();`,
    [storage, ...sources],
  );
  t.deepEqual(codes, [
    'ARCHIVE_TOO_LARGE',
    'MANIFEST_INVALID',
    'XML_TOO_LARGE',
    'ARCHIVE_TOO_LARGE',
    'ARCHIVE_TOO_LARGE',
    'PACKAGE_INVALID',
    'ok',
  ]);
  t.is(storedRevisions(storage), 1);
});

test('the limit on nesting can be set, up to a depth that the stack holds', async (t) => {
  const code = (depth) => `
    for (const depth of [${depth}, ${depth + 1}]) {
      await attempt(() => String(Filter.parse(filter(depth))) && Filter.parse(filter(depth)).matches({}));
      await attempt(() => parseDeployment(xml(depth)));
    }
    await attempt(async () => (await createFramework()).stop());`;
  const expected = ['ok', 'ok', 'FILTER_INVALID', 'XML_TOO_LARGE'];
  t.deepEqual(await inSmallHeap(code(1000), [], { KEELSON_LIMIT_NESTING: '1000' }), [...expected, 'ok']);
  t.deepEqual(await inSmallHeap(code(256), [], { KEELSON_LIMIT_NESTING: 'deep' }), [
    ...expected,
    'PROPERTY_INVALID',
  ]);
});

test("a deployment package's members count together", async (t) => {
  const storage = tempFolder();
  const { framework } = await testFramework(t, {
    storage,
    properties: { 'keelson.limit.unpacked.size': 100_000 },
  });
  const member = (name) => bundleBytes(name, {}, { zeros: Buffer.alloc(60_000) });
  const bytes = await packageOf('p', { 'a.jar': await member('a'), 'b.jar': await member('b') });
  await t.throwsAsync(framework.apply({ install: [bytes] }), {
    code: 'ARCHIVE_TOO_LARGE',
    message: /^The deployment package p/,
  });
  t.is(storedRevisions(storage), 0);
});

test('the limit on descriptors holds for configurations too, and can be raised for beans', async (t) => {
  const small = await runtimeWith(t, ['config'], { properties: { 'keelson.limit.descriptor.size': 2000 } });
  small.deploy('big.cfg', `a = ${'x'.repeat(2000)}`);
  t.regex((await small.nextError()).message, /big.cfg.*keelson.limit.descriptor.size/s);

  const large = await runtimeWith(t, [], { properties: { 'keelson.limit.descriptor.size': 2 ** 25 } });
  const xml = `<deployment><!--${' '.repeat(2 ** 24)}--><bean name="m" class="./a.js#A"/></deployment>`;
  await large.start(bundleBytes('a', {}, { 'META-INF/a-beans.xml': xml, 'a.js': 'export class A {}' }));
  t.is(large.kernel.getState('m'), 'Installed');
});

test('patterns that would make a backtracking matcher run for ever finish', async (t) => {
  const [pattern, name] = [`${'*a'.repeat(50)}*b`, 'a'.repeat(200)];
  const { add, agent } = await guardedFramework(t, `deny import ${pattern}`);
  const files = { 'lib/index.js': `export const ${name} = 1;` };
  const library = await add('lib', { headers: { 'Export-Package': `lib;include:="${pattern}"` }, files });
  const user = await agent('user', { headers: { 'Import-Package': 'lib' } });
  t.deepEqual(Object.keys(await user.load('lib')), []);
  t.true(library.hasPermission('import', name));
});
