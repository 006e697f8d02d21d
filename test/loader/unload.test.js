import { getHeapStatistics } from 'node:v8';
import test from 'ava';
import { survivors } from '../support/collection.js';
import { tempFolder } from '../support/folders.js';
import { bundleBytes, testFramework } from '../support/framework.js';

const FILES = {
  'activator.js': `import { value } from './esm.mjs'; import cjs from './cjs.cjs';
    export function start(context) { context.registerService('lib.Value', { get: () => [value, cjs] }); }`,
  'esm.mjs': 'export let value = {}; export class Thing {} export const meta = import.meta; await 0;',
  'cjs.cjs': `exports.Thing = class {}; exports.module = module; exports.data = require('./required.json');
    exports.esm = require('./plain.mjs'); require('node:fs');`,
  'plain.mjs': `import { createRequire } from 'node:module'; export const require = createRequire(import.meta.url);
    process.getBuiltinModule('node:module').createRequire(import.meta.url)('./required.json');
    export const later = import('data:text/javascript,export default {}');`,
  'required.json': '{ "list": [1] }',
  'imported.json': '{ "list": [2] }',
  'lib/index.js': `export { Thing } from '../esm.mjs'; export class Hidden {}
    export const load = (file) => import(file);`,
};
const HEADERS = { 'Export-Package': 'lib;exclude:=Hidden' };
const library = (version) => bundleBytes(`lib@${version}`, HEADERS, FILES);

/** Loads every kind of module, and gives weak references to what they made. */
async function watch(bundle) {
  const [esm, cjs, plain, json] = await Promise.all(
    ['./esm.mjs', './cjs.cjs', './plain.mjs', './imported.json'].map((file) => bundle.import(file)),
  );
  const made = {
    namespace: esm,
    esmClass: esm.Thing,
    binding: esm.value,
    meta: esm.meta,
    cjsClass: cjs.Thing,
    cjsModule: cjs.module,
    requiredJson: cjs.data,
    importedJson: json.default,
    require: plain.require,
    dataModule: (await plain.later).default,
  };
  return Object.fromEntries(Object.entries(made).map(([name, value]) => [name, new WeakRef(value)]));
}

const CHANGES = {
  update: async (bundle) => bundle.update(await library('2.0.0')),
  replace: async (bundle) => bundle.replace(await library('2.0.0')),
  uninstall: (bundle) => bundle.uninstall(),
  refresh: (bundle, framework) => framework.refreshBundles([bundle]),
  'the stop of the framework': (_, framework) => framework.stop(),
};

for (const [name, change] of Object.entries(CHANGES)) {
  for (const cache of ['no', 'a cold', 'a warm']) {
    test.serial(`modules are collected after ${name}, with ${cache} code cache`, async (t) => {
      const storage = cache === 'no' ? undefined : tempFolder();
      const first = await testFramework(t, { storage });
      let { framework } = first;
      let bundle = await first.start('lib', HEADERS, FILES);
      if (cache === 'a warm') {
        await watch(bundle);
        await framework.stop();
        ({ framework } = await testFramework(t, { storage }));
        bundle = framework.context.getBundle(bundle.id);
      }
      const references = await watch(bundle);
      await change(bundle, framework);
      t.deepEqual(await survivors(references), []);
      t.truthy(bundle.symbolicName);
    });
  }
}

const USER = {
  'activator.js': `import { Thing, load } from 'lib'; import './user.cjs';
    export const start = () => load(import.meta.resolve('./lent.mjs')); export class Sub extends Thing {}`,
  'user.cjs': "exports.plain = require('plain');",
  'lent.mjs': 'export class Lent {}',
};

async function libraryAndUser(t) {
  const world = await testFramework(t);
  const lib = await world.start('lib', HEADERS, FILES);
  await world.install(
    'plain',
    { 'Export-Package': 'plain' },
    { 'plain/index.js': 'exports.parent = module.parent;' },
  );
  const user = await world.start('user', { 'Import-Package': 'lib, plain' }, USER);
  return { ...world, lib, user };
}

test.serial(
  'an updated exporter stays while an importer is wired to it, and goes at the refresh',
  async (t) => {
    const { framework, lib } = await libraryAndUser(t);
    const { esmClass } = await watch(lib);
    await lib.update(await library('2.0.0'));
    t.deepEqual(await survivors({ esmClass }), ['esmClass']);
    await framework.refreshBundles();
    t.deepEqual(await survivors({ esmClass }), []);
  },
);

test.serial('a replacement frees the old code of the exporter and of its importers', async (t) => {
  const { lib, user } = await libraryAndUser(t);
  const references = { ...(await watch(lib)), sub: new WeakRef((await user.import('./activator.js')).Sub) };
  await lib.replace(await library('2.0.0'));
  t.deepEqual(await survivors(references), []);
  t.is(user.state, 'ACTIVE');
});

test.serial('exporters do not keep an uninstalled importer', async (t) => {
  const { user } = await libraryAndUser(t);
  const weakly = async (file) => new WeakRef(Object.values(await user.import(file))[0]);
  const references = {
    esm: await weakly('./activator.js'),
    cjs: await weakly('./user.cjs'),
    lent: await weakly('./lent.mjs'),
  };
  await user.uninstall();
  t.deepEqual(await survivors(references), []);
});

for (const [where, code] of Object.entries({
  'as it is evaluated': "throw new Error('no');",
  'in its activator': "export function start() { throw new Error('no'); }",
})) {
  test.serial(`a revision that throws ${where} is collected after the rollback`, async (t) => {
    const { start } = await testFramework(t);
    const bundle = await start('lib', HEADERS, FILES);
    const files = {
      'activator.js': `class Bad {} globalThis.failed = new WeakRef(Bad); export { Bad }; ${code}`,
    };
    await bundle.replace(await bundleBytes('lib@2.0.0', {}, files)).catch(() => {});
    t.is(bundle.version.toString(), '1.0.0');
    t.deepEqual(await survivors({ failed: globalThis.failed }), []);
  });
}

// V8 can keep a script's source and code after all of its objects are gone, which no WeakRef shows.
for (const [file, ending] of [
  ['big.mjs', 'export default text.length;'],
  ['big.cjs', 'module.exports = text.length;'],
]) {
  test.serial(`reloading ${file} does not grow the heap`, async (t) => {
    const [size, reloads] = [500_000, 20];
    const { install } = await testFramework(t, { storage: tempFolder() });
    const bundle = await install('big');
    async function heapAfter(rounds) {
      for (let round = 0; round < rounds; round++) {
        const text = String(performance.now()).padEnd(size, '.');
        await bundle.update(await bundleBytes('big', {}, { [file]: `const text = '${text}'; ${ending}` }));
        t.is((await bundle.import(`./${file}`)).default, size);
      }
      await survivors({ bundle: new WeakRef(bundle) });
      const { used_heap_size, external_memory } = getHeapStatistics();
      return used_heap_size + external_memory;
    }
    const before = await heapAfter(3);
    t.true((await heapAfter(reloads)) - before < (size * reloads) / 4);
  });
}
