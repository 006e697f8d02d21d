import { fileURLToPath } from 'node:url';
import test from 'ava';
import semver from 'semver';
import { readDescription } from '../../build/archive/extract.js';
import { satisfies } from '../../build/model/capabilities.js';
import { describeSystemBundle } from '../../build/model/platform.js';
import { jarBytes, tgzBytes, zipBytes } from '../support/archives.js';
import { HEADERS, MANIFEST, refused, unpack } from './support.js';

const packed = (json, files) => tgzBytes({ 'package/package.json': json, ...files });
const read = async (json, files) => unpack(await packed({ name: 'app', version: '1.0.0', ...json }, files));
const importsOf = async (json, files) => (await read(json, files)).headers['Import-Package'];

test('a manifest with a symbolic name wins over package.json, and one without does not', async (t) => {
  const withManifest = async (text) => (await read({}, { [`package/${MANIFEST}`]: text })).headers;
  t.deepEqual(await withManifest(HEADERS), { 'Bundle-SymbolicName': 'shop.cart', 'Bundle-Version': '1.2.3' });
  t.is((await withManifest('Manifest-Version: 1.0\n'))['Bundle-SymbolicName'], 'app');
});

test('a plain package.json gives an identity and one export', async (t) => {
  const json = {
    name: '@acme/api',
    version: '2.0.0-rc.1',
    description: 'Two\nlines',
    devDependencies: { a: '1' },
  };
  t.deepEqual((await read(json)).headers, {
    'Bundle-ManifestVersion': '2',
    'Bundle-SymbolicName': '@acme/api',
    'Bundle-Version': '2.0.0-rc.1',
    'Bundle-Name': '@acme/api',
    'Bundle-Description': 'Two lines',
    'Export-Package': '@acme/api;version="2.0.0-rc.1"',
  });
});

test('published packages are bundles as they are', async (t) => {
  for (const name of ['semver', 'yauzl', 'tar-stream']) {
    const folder = fileURLToPath(new URL(`../../node_modules/${name}`, import.meta.url));
    t.is((await readDescription(folder)).description.symbolicName, name);
  }
});

test('the keelson object replaces the headers that it names', async (t) => {
  const keelson = {
    '//': 'a comment',
    'bundle-activator': 'index.js',
    'Export-Package': ['a;version=1', 'b'],
    'Bundle-Name': '',
    'Acme-Flag': true,
    ['__proto__']: 'plain',
  };
  t.deepEqual((await read({ keelson, dependencies: { zod: '*' } })).headers, {
    'Bundle-ManifestVersion': '2',
    'Bundle-SymbolicName': 'app',
    'Bundle-Version': '1.0.0',
    'Bundle-Activator': 'index.js',
    'Export-Package': 'a;version=1,b',
    'Import-Package': 'zod',
    'Acme-Flag': 'true',
    ['__proto__']: 'plain',
  });
});

test('dependencies that are not embedded become imports, and optional ones stay optional', async (t) => {
  const json = {
    dependencies: { a: '^1', '@s/embedded': '^1', both: '^1', buffer: '^6', ['__proto__']: '*' },
    optionalDependencies: { both: '^2' },
    peerDependencies: { peer: '>=3', maybe: '^4' },
    peerDependenciesMeta: { maybe: { optional: true }, unlisted: { optional: true } },
  };
  const imports = await importsOf(json, { 'package/node_modules/@s/embedded/index.js': '' });
  t.deepEqual(imports.split(','), [
    'peer;version=">=3"',
    'maybe;version="^4";resolution:=optional',
    'unlisted;resolution:=optional',
    'a;version="^1"',
    'both;version="^2";resolution:=optional',
    'buffer;version="^6";resolution:=optional',
    '__proto__',
  ]);
});

test('peer dependencies imply uses', async (t) => {
  const { description } = await read({ peerDependencies: { graphql: '^16' }, dependencies: { ms: '2' } });
  t.deepEqual(description.capabilities.at(-1).uses, ['graphql']);
});

test("a dependency's range keeps npm's meaning", async (t) => {
  const specs = [
    '1',
    '1.2',
    '1.2.3',
    'v1.2.3',
    '1.2.3-rc.1',
    '1.2.3+b',
    '~1.2',
    '1.x || 3',
    '1 - 2',
    '>= 1.2 < 2',
  ];
  const dependencies = Object.fromEntries(specs.map((spec, index) => [`p${index}`, spec]));
  const { requirements } = (await read({ dependencies })).description;
  for (const [index, spec] of specs.entries()) {
    for (const version of ['0.9.0', '1.0.0', '1.2.3-rc.1', '1.2.3', '1.2.4', '1.3.0', '2.0.0', '3.1.0']) {
      t.is(
        requirements[index].range.includes(version),
        semver.satisfies(version, spec),
        `${version} ${spec}`,
      );
    }
  }
});

test('aliases, tags, paths, repositories and workspaces become imports too', async (t) => {
  const anyVersion = [
    '',
    'latest',
    'file:../a',
    '../a',
    'me/a#v1',
    'git+ssh://git@example.com/a.git',
    'catalog:',
  ];
  const cases = [
    ...[...anyVersion, 'workspace:*', 'workspace:^', 'npm:a'].map((spec) => [spec, 'a']),
    ['workspace:^1.2.0', 'a;version="^1.2.0"'],
    ['github:me/a#semver:~2.1', 'a;version="~2.1"'],
    ['npm:@s/real@^4', 'a;version="^4";alias:=@s/real'],
    ['>=1.0.0beta', 'a;version=">=1.0.0-beta"'],
  ];
  for (const [spec, clause] of cases) t.is(await importsOf({ dependencies: { a: spec } }), clause, spec);
});

test('engines.node, os and cpu are requirements on the platform', async (t) => {
  const { capabilities } = describeSystemBundle('1.0.0', { node: '20.19.1', os: 'linux', cpu: 'x64' }, {});
  const runs = async (json) =>
    (await read(json)).description.requirements.every((requirement) =>
      capabilities.some((capability) => satisfies(capability, requirement)),
    );
  const fitting = [
    { engines: { node: '^18 || >=20' } },
    { os: ['darwin', 'linux'], cpu: ['!arm'] },
    { os: 'any' },
  ];
  for (const json of [...fitting, { engines: ['node'] }]) t.true(await runs(json));
  for (const json of [{ engines: { node: '18' } }, { os: ['!linux'] }, { os: ['linux'], cpu: ['arm64'] }]) {
    t.false(await runs(json));
  }
});

test('package.json may be saved in any usual way', async (t) => {
  const text = '{\r\n\t"name": "app",\r\n\t"description": "Café – €"  \r\n}';
  const forms = [
    Buffer.from(`\ufeff${text}`),
    Buffer.from(`\ufeff${text}`, 'utf16le'),
    Buffer.from(text, 'utf16le').swap16(),
    Buffer.from(text.replace('–', '\x96').replace('€', '\x80'), 'latin1'),
  ];
  for (const bytes of forms)
    t.is((await unpack(await packed(bytes))).headers['Bundle-Description'], 'Café – €');
});

test('a bad package.json is refused with its place and cause', async (t) => {
  const cases = [
    ['{\n"name": "a",\n}', /^package\.json in cart\.jar, line 3: this is not valid JSON/],
    ['{\n"name":\n\nnope}', /line 4/],
    ['[]', /must hold a JSON object/],
    [{}, /has no "name"/],
    [{ name: 'a;b' }, /"a;b" is not a valid package name/],
    [{ name: 'a', version: 'one' }, /"version" is "one"/],
    [{ name: 'a', dependencies: { b: '^^1' } }, /"dependencies\.b" is "\^\^1"/],
    [{ name: 'a', dependencies: { '../b': '1' } }, /in "dependencies", "\.\.\/b"/],
    [{ name: 'a', dependencies: 'b' }, /"dependencies" must be an object/],
    [{ name: 'a', os: ['x)(y'] }, /"os" must list names/],
    [{ name: 'a', keelson: [] }, /"keelson" must be an object/],
    [{ name: 'a', keelson: { 'Import-Packages': 'b' } }, /Did you mean Import-Package\?/],
    [{ name: 'a', keelson: { activator: 'b' } }, /Did you mean Bundle-Activator\?/],
    [{ name: 'a', keelson: { 'Bundle-Version': 1.1 } }, /must be a string/],
    [
      { name: 'a', keelson: { 'Import-Package': 'b,b' } },
      /^a \(package\.json in cart\.jar\) has a bad Import-/,
    ],
  ];
  for (const [json, message] of cases)
    await refused(t, await packed(json), { code: 'MANIFEST_INVALID', message });
});

test('a bad manifest is refused with the bundle, header, line and cause', async (t) => {
  await refused(t, await jarBytes({ 'Bundle-SymbolicName': 'a', 'Import-Package': 'b;version=[1,2)' }), {
    code: 'MANIFEST_INVALID',
    message:
      /^a \(META-INF\/MANIFEST\.MF in cart\.jar\) has a bad Import-Package \(line 2\): .*double quotes/,
  });
  const message = /line 1: .*Did you mean Bundle-SymbolicName/;
  await refused(t, await jarBytes({ 'Bundle-Symbolic-Name': 'a' }), { code: 'MANIFEST_INVALID', message });
});

test('an archive with no headers is told what it lacks', async (t) => {
  const cases = [
    [{}, /holds nothing/],
    [{ 'index.js': '' }, /neither .* which holds "index\.js"/],
    [{ [MANIFEST]: 'Manifest-Version: 1.0' }, /has no Bundle-SymbolicName/],
    [{ 'app/package.json': '{}', notes: '' }, /It has "app\/package\.json"/],
  ];
  for (const [files, message] of cases)
    await refused(t, await zipBytes(files), { code: 'MANIFEST_MISSING', message });
});

test('a Java jar is told that Keelson runs JavaScript', async (t) => {
  const expected = { code: 'ARCHIVE_JAVA', message: /Keelson runs JavaScript/ };
  const name = { 'Bundle-SymbolicName': 'a' };
  const mixed = { 'com/acme/A.class': '', 'web/app.js': '' };
  const javaHeaders = [
    { 'Manifest-Version': '1.0' },
    { ...name, 'Bundle-Activator': 'com.acme.A' },
    { ...name, 'Require-Capability': 'osgi.ee;filter:="(osgi.ee=JavaSE)"' },
  ];
  await refused(t, await jarBytes(name, { 'com/acme/A.class': '' }), expected);
  for (const headers of javaHeaders) await refused(t, await jarBytes(headers, mixed), expected);
  t.is((await read({}, { 'package/vendor/A.class': '' })).description.symbolicName, 'app');
});
