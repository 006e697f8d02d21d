import { cpSync, readFileSync, utimesSync } from 'node:fs';
import path from 'node:path';
import test from 'ava';
import fc from 'fast-check';
import { scanClasses } from 'keelson/kernel';
import { buildAll, buildBundle, inspectBundle } from 'keelson/tooling';
import { parseManifest } from '../../build/model/headers.js';
import { formatManifest } from '../../build/tooling/manifest.js';
import { tempFolder } from '../support/folders.js';
import { testFramework } from '../support/framework.js';
import { build, installed, project } from './support.js';

const ACTIVATOR = { keelson: { 'Bundle-Activator': 'src/activator.ts' } };

async function started(t, ...built) {
  const { context } = await testFramework(t);
  const bundles = [];
  for (const { bytes, symbolicName } of built) bundles.push(await context.installBundle(symbolicName, bytes));
  for (const bundle of bundles) await bundle.start();
  return bundles.at(-1);
}

test('TypeScript keeps its layout, so resources and module state are as in the source', async (t) => {
  const built = await build(ACTIVATOR, {
    'tsconfig.json': '{ // comment\n "compilerOptions": { "paths": { "@/*": ["./src/*"] } } }',
    'src/activator.ts': "import { state } from './deep/state'; export function start() { state.starts++; }",
    'src/deep/state.ts': 'export const state = { starts: 0 };',
    'src/index.ts': `
      import { readFileSync } from 'node:fs';
      import data from './data.json';
      export { state } from '@/deep/state.ts';
      export enum Size { Small = 1 }
      export const page: string = readFileSync(new URL('../public/é a.html', import.meta.url), 'utf8') + data.n;`,
    'src/data.json': { n: 7 },
    'src/index.test.ts': "import 'vitest';",
    'public/é a.html': 'page',
    'public/app.js': "import 'for-the-browser';",
    '.env': 'SECRET=1',
    'runtime/data/keelson-store/journal': '',
    'runtime/data/admin-password': 'secret',
    'dist/index.js': 'stale',
    'test/a.js': '',
    'out/earlier.jar': '',
    'earlier.zip': '',
  });
  t.deepEqual(
    built.files.filter((name) => !name.endsWith('.map') && !name.startsWith('_chunks/')),
    [
      'META-INF/MANIFEST.MF',
      'package.json',
      'public/app.js',
      'public/é a.html',
      'src/activator.js',
      'src/data.json',
      'src/deep/state.js',
      'src/index.js',
    ],
  );
  const { state, page, Size } = await (await started(t, built)).import('acme.shop');
  t.deepEqual([state.starts, page, Size.Small], [1, 'page7', 1]);
});

test('functions and classes keep their names, and a closure is made with no call to name it', async (t) => {
  const built = await build(
    {},
    {
      'src/index.ts': `
        export class Node { static root = new Node(); field = () => '😀'; }
        const shadowed = 1;
        export function closures(fallback = () => 1) {
          const outer = () => { const inner = function () {}; return inner; };
          return [fallback, outer, outer(), { member: async () => {} }.member, Node.root.field];
        }
        export function renamed() { const shadowed = () => 2; return shadowed; }
        export const sum = shadowed + renamed()();`,
    },
  );
  const { Node, closures, renamed, sum } = await (await started(t, built)).import('acme.shop');
  t.deepEqual(
    [Node, renamed(), ...closures()].map(({ name }) => name),
    ['Node', 'shadowed', 'fallback', 'outer', 'inner', 'member', 'field'],
  );
  t.is(sum, 3);
  t.notRegex(String(closures), /__name/);
});

test('a computed import() finds the one copy of a module, and sources may have any usual encoding', async (t) => {
  const built = await build(
    {},
    {
      'src/index.ts': `import * as direct from './l/fr.js'; const name = 'fr';
      export const isSame = [await import(\`./l/\${name}.js\`), await import('./l/' + name + '.js')].every((m) => m === direct);
      export { word } from './l/fr.js'; export { wide } from './wide.js';`,
      'src/l/fr.ts': Buffer.from('export const word: string = "café";', 'latin1'),
      'src/wide.ts': Buffer.from('\uFEFFexport const wide: string = "é";', 'utf16le'),
    },
  );
  t.like(await (await started(t, built)).import('acme.shop'), { isSame: true, word: 'café', wide: 'é' });
});

test("with only a manifest, the folder's node_modules are embedded", async (t) => {
  const folder = tempFolder({
    'META-INF/MANIFEST.MF': 'Bundle-SymbolicName: a\nBundle-Activator: a.js\n',
    'a.js': "export { start } from '@x/lib';",
    ...installed('@x/lib', {}, { 'index.js': 'exports.start = () => {};' }),
  });
  t.is((await started(t, await buildBundle(folder))).state, 'ACTIVE');
});

test('imports are the dependencies that the code loads, with their ranges', async (t) => {
  const { headers } = await build(
    {
      dependencies: {
        a: '^1.2.0',
        exact: '2.0.0',
        unused: '1',
        typed: '1',
        '@s/b': '~3.1',
        xml: '^1',
        keelson: '*',
      },
      optionalDependencies: { maybe: '^4' },
      keelson: { 'Import-Package': ['a;version="[1.5,2)"', 'by.name'] },
    },
    {
      'src/main.ts': `
        import 'a'; import 'exact'; import 'node:fs'; import 'keelson/api';
        import { T } from 'typed';
        export const x: T = await import('@s/b/sub.js');
        await import('maybe');
        try { await import('undeclared-but-guarded'); } catch {}`,
      'META-INF/a-beans.xml': '<bean class="xml#Thing"/>',
    },
  );
  t.is(
    headers['Import-Package'],
    '@s/b;version="~3.1",a;version="[1.5,2)",by.name,exact;version="=2.0.0",' +
      'maybe;version="^4";resolution:=optional,xml;version="^1"',
  );
  t.false('Export-Package' in headers);
});

const USES = [
  ["import type { A } from 'dep'; export interface I { a: A }", true],
  ["import { A } from 'dep'; export class C extends A {}", true],
  ["export * from 'dep';", true],
  ["export { I } from './inner.js';", true],
  ["export { plain } from './inner.js';", false],
  ["export type T = import('dep').A[];", true],
  ["import * as d from 'dep'; type L = d.A; export function f(a: L): void {}", true],
  ["import { z } from 'dep'; export const schema = z.object({});", true],
  ["import { A } from 'dep'; export function f() { return new A(); }", true],
  ["import { A } from 'dep'; export class C { constructor(private a: A) {} }", true],
  ["import { A } from 'dep'; export default { A };", true],
  ["import { A } from 'dep'; export interface I { m<T extends A>(): T }", true],
  ["import { A } from 'dep'; export function f(): number { return new A().n; }", false],
  ["import { A } from 'dep'; export const n: number = A.n;", false],
  ["import { A } from 'dep'; export class C { #a = new A(); private b?: A; m() { A.run(); } }", false],
  ["import { A } from 'dep'; A.run(); export interface I { A: number; f(A: string): void }", false],
];
for (const [source, isUsed] of USES) {
  test(`uses ${isUsed ? 'has' : 'leaves out'} the package in: ${source}`, async (t) => {
    const inner = "import type { A } from 'dep'; export class I { a?: A } export const plain = 1;";
    const { headers } = await build(
      { dependencies: { dep: '^1' } },
      { 'src/index.ts': source, 'src/inner.ts': inner },
    );
    t.is(headers['Export-Package'], `acme.shop;version="1.2.0"${isUsed ? ';uses:="dep"' : ''}`);
    if (isUsed) t.regex(headers['Import-Package'], /^dep;version="\^1"/);
  });
}

test('a dependency is embedded, compiled in or shared, as package.json says', async (t) => {
  const api = await build({ name: 'api' }, { 'index.js': 'export const who = "shared";' });
  const built = await build(
    {
      dependencies: { outer: '1', inner: '2', api: '^1' },
      bundleDependencies: ['outer', 'inner'],
      devDependencies: { tool: '1' },
    },
    {
      'src/index.ts': `
        import outer from 'outer'; import inner from 'inner';
        const { sep } = await import('tool');
        export const all = [outer, inner, sep];`,
      ...installed(
        'outer',
        { type: 'module', dependencies: { inner: '1' }, peerDependencies: { api: '1' } },
        { 'index.js': "import inner from 'inner'; import { who } from 'api'; export default inner + who;" },
      ),
      ...installed('outer/node_modules/inner', {}, { 'index.js': 'module.exports = "one ";' }),
      ...installed('inner', { version: '2.0.0' }, { 'index.js': 'module.exports = "two";' }),
      ...installed('tool', {}, { 'index.js': 'exports.sep = require("path").posix.sep;' }),
    },
  );
  t.is(built.headers['Import-Package'], 'api;version="^1"');
  const { embedded } = await inspectBundle(built.bytes);
  t.deepEqual(
    embedded.map(({ name, version }) => `${name} ${version}`),
    ['inner 2.0.0', 'inner 1.0.0', 'outer 1.0.0'],
  );
  t.deepEqual((await (await started(t, api, built)).import('acme.shop')).all, ['one shared', 'two', '/']);
});

test('an exported dependency is embedded, and has its own version', async (t) => {
  const built = await build(
    { dependencies: { lib: '^3' }, keelson: { 'Export-Package': 'lib' } },
    installed('lib', { version: '3.1.0' }, { 'index.js': 'exports.n = 3;' }),
  );
  t.is(built.headers['Export-Package'], 'lib;version="3.1.0"');
  t.is((await (await started(t, built)).import('lib')).n, 3);
});

test('names written for tsc, in main, exports and headers, find their sources', async (t) => {
  const exports = { '.': { types: './out/index.d.ts', import: './out/index.js' }, './p/*': './out/p/*.js' };
  const built = await build(
    {
      exports,
      imports: { '#one': './out/p/one.js' },
      files: ['out'],
      keelson: { 'Bundle-Activator': 'out/index.js' },
    },
    {
      'tsconfig.json': { compilerOptions: { outDir: 'out', rootDir: 'src' } },
      'src/index.ts': "export { n } from '#one'; export default class { start() {} }",
      'src/p/one.ts': 'export const n = 1;',
      'out/index.js': 'throw new Error("stale")',
      'notes.txt': '',
    },
  );
  const bundle = await started(t, built);
  t.deepEqual([(await bundle.import('acme.shop')).n, (await bundle.import('acme.shop/p/one')).n], [1, 1]);
  t.false(built.files.includes('notes.txt'));
});

test('plain CommonJS is packed untouched, and TypeScript in such a package becomes CommonJS', async (t) => {
  const text = 'exports.n = require("./src/n").n;\nexports.start = () => {};\nreturn;';
  const json = { type: 'commonjs', main: 'main', keelson: { 'Bundle-Activator': 'main.js' } };
  const bundle = await started(
    t,
    await build(json, { 'main.js': text, 'src/n.ts': 'export const n: number = 4;' }),
  );
  t.is(readFileSync(bundle.getEntry('main.js'), 'utf8'), text);
  t.is((await bundle.import('acme.shop')).n, 4);
});

test('a hand-written manifest is kept, and its dotted names find their sources', async (t) => {
  const built = await buildBundle(
    tempFolder({
      'META-INF/MANIFEST.MF':
        'Bundle-SymbolicName: com.acme;singleton:=true\nBundle-Version: 2.0.0.beta\nX-Own: kept\n' +
        'Bundle-Activator: com.acme.Activator\nExport-Package: com.acme.api;version=1.1\n',
      'src/com/acme/Activator.ts':
        "import { api } from 'com.acme.api'; export class Activator { start() { api.up = true; } }",
      'src/com/acme/api/index.ts': 'export const api = { up: false };',
    }),
  );
  const bundle = await started(t, built);
  t.like(bundle.headers, {
    'X-Own': 'kept',
    'Export-Package': 'com.acme.api;version="1.1";path:="src/com/acme/api"',
  });
  t.true((await bundle.import('com.acme.api')).api.up);
});

test('decorators are compiled and indexed, and components are listed', async (t) => {
  const built = await build(
    {},
    {
      'src/till.ts': `
        import { Bean, Inject, Start } from 'keelson/kernel';
        class Drawer {}
        @Bean('till') export class Till { @Inject(Drawer) #drawer?: Drawer; @Start open() { return Till; } }`,
      'src/part.js':
        "import { Component } from 'keelson/api';\n@Component({ immediate: true }) export class Part {}",
    },
  );
  t.is(built.headers['Service-Component'], 'src/part.js');
  const bundle = await started(t, built);
  t.is((await bundle.import('./src/till.js')).Till.name, 'Till');

  const read = (name) => readFileSync(bundle.getEntry(name), 'utf8');
  const scan = async (change) => {
    const index = await scanClasses(built.files, (name) => change(read(name), name.endsWith('index.json')));
    return { beans: index.beans, injections: index.find('Inject') };
  };
  const fresh = await scan((text, isIndex) => (isIndex ? '{ "format": 2 }' : text));
  t.like(fresh.beans, [{ name: 'till', class: './src/till.js#Till' }]);
  t.deepEqual(await scan((text) => text), fresh);
  const rename = (inIndex) => (text, isIndex) =>
    isIndex === inIndex ? text.replaceAll('"till"', '"x"') : text;
  t.is((await scan(rename(true))).beans[0].name, 'x', 'the index is what is read');
  t.is((await scan(rename(false))).beans[0].name, 'x', 'a changed module is scanned again');
});

for (const format of ['jar', 'tgz']) {
  test(`a ${format} has the same bytes whatever the place and the files' times`, async (t) => {
    const first = project(ACTIVATOR, {
      'src/activator.ts': 'export function start(): void {}',
      'a.txt': 'a',
    });
    const second = path.join(tempFolder(), 'dé jà #1', 'x');
    cpSync(first, second, { recursive: true });
    utimesSync(path.join(second, 'a.txt'), 5, 5);
    const output = path.join(second, 'deep', `out.${format}`);
    const built = await buildBundle(first, { format });
    await buildBundle(second, { output });
    await buildBundle(second, { output });
    t.deepEqual(readFileSync(output), built.bytes);
    t.is((await started(t, built)).state, 'ACTIVE');
  });
}

test('a workspace is built in order, and local dependencies get ranges', async (t) => {
  const folder = tempFolder({
    'package.json': { workspaces: ['packages/*'] },
    'packages/a/package.json': {
      name: '@x/app',
      version: '1.0.0',
      dependencies: { z: 'workspace:*', m: 'file:../m' },
    },
    'packages/a/src/index.ts':
      "import { z } from 'z'; import { m } from 'm'; export const sum: number = z + m;",
    'packages/m/package.json': { name: 'm', version: '0.3.0' },
    'packages/m/index.ts': 'export const m = 1;',
    'packages/z/package.json': { name: 'z', version: '2.1.0' },
    'packages/z/index.ts': 'export const z = 2;',
  });
  const built = await buildAll(folder);
  t.deepEqual(
    built.map(({ output }) => path.relative(path.join(folder, 'dist'), output)),
    ['m.jar', 'z.jar', 'x-app.jar'],
  );
  t.is(built[2].headers['Import-Package'], 'm;version="^0.3.0",z;version="^2.1.0"');
  t.is((await (await started(t, ...built)).import('@x/app')).sum, 3);
  await t.throwsAsync(buildAll(folder, { output: path.join(folder, 'one.jar') }), { code: 'BUILD_OUTPUT' });
});

test('any header survives being folded into a manifest', (t) => {
  const piece = fc.constantFrom('a', ' ', 'é', '😀', ': ', 'Bundle-Name: ', 'x'.repeat(30));
  const value = fc.array(piece, { maxLength: 60, size: 'max' }).map((pieces) => `<${pieces.join('')}>`);
  fc.assert(
    fc.property(value, (text) => {
      const headers = { 'Manifest-Version': '1.0', 'X-Text': text };
      const manifest = formatManifest(headers);
      t.true(manifest.split('\r\n').every((line) => Buffer.byteLength(line) <= 72));
      t.deepEqual(parseManifest(Buffer.from(manifest)).headers, headers);
    }),
    { seed: 1, numRuns: 500 },
  );
});
