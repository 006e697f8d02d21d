import { execFile } from 'node:child_process';
import { cpSync, mkdirSync, readdirSync, readFileSync, rmSync, statSync, writeFileSync } from 'node:fs';
import path from 'node:path';
import { promisify } from 'node:util';
import test from 'ava';
import { tempFolder } from '../support/folders.js';
import { bundleBytes, testFramework } from '../support/framework.js';

const FILES = {
  'main.mjs': `import { count, add } from './count.mjs'; import { twice } from './twice.cjs';
    add(); export default twice(count);`,
  'count.mjs': 'export let count = 20; export const add = () => count++;',
  'twice.cjs': "exports.twice = (value) => value * require('./two.json');",
  'two.json': '2',
};

const RUN = `import { createRequire } from 'node:module'; import { createFramework } from 'keelson';
  const framework = await createFramework({ storage: process.argv[1] });
  const { default: answer } = await framework.context.getBundle(1).import('./main.mjs');
  await framework.stop();
  const loaded = Object.keys(createRequire(import.meta.url).cache);
  console.log(JSON.stringify({ answer, compiled: loaded.some((file) => /oxc-parser|lexer/.test(file)) }));`;

/** Loads the stored bundle in a process of its own, which tells whether that took the compiler. */
async function run(storage) {
  const { stdout } = await promisify(execFile)(process.execPath, ['--input-type=module', '-e', RUN, storage]);
  return JSON.parse(stdout);
}

function cacheFiles(storage) {
  const folder = path.join(storage, 'keelson-store/revisions');
  return readdirSync(folder)
    .filter((name) => name.includes('.cache'))
    .map((name) => path.join(folder, name));
}

async function storeWithCache(t) {
  const storage = tempFolder();
  const { framework, install } = await testFramework(t, { storage });
  await (await install('a', {}, FILES)).import('./main.mjs');
  await framework.stop();
  return { storage, file: cacheFiles(storage)[0] };
}

const [COLD, WARM] = [true, false].map((compiled) => ({ answer: 42, compiled }));

test('a warm start loads no compiler, and leaves the cache as it is', async (t) => {
  const { storage, file } = await storeWithCache(t);
  rmSync(file);
  t.deepEqual(await run(storage), COLD);
  const { ino } = statSync(file);
  t.deepEqual(await run(storage), WARM);
  t.is(statSync(file).ino, ino);
});

const DAMAGE = {
  emptied: () => '',
  'cut short': (bytes) => bytes.subarray(0, -9),
  altered: (bytes) => Buffer.from(bytes.toString('latin1').replace('= 20', '= 30'), 'latin1'),
};
for (const [name, damage] of Object.entries(DAMAGE)) {
  test(`a cache that is ${name} is rebuilt`, async (t) => {
    const { storage, file } = await storeWithCache(t);
    writeFileSync(file, damage(readFileSync(file)));
    t.deepEqual([await run(storage), await run(storage)], [COLD, WARM]);
  });
}

test('a copied store does not use the cache of the original, which holds its paths', async (t) => {
  const copy = tempFolder();
  cpSync((await storeWithCache(t)).storage, copy, { recursive: true });
  t.deepEqual(await run(copy), COLD);
});

test('a cache that cannot be written costs only time', async (t) => {
  const { storage, file } = await storeWithCache(t);
  rmSync(file);
  mkdirSync(file);
  t.deepEqual(await run(storage), COLD);
  t.deepEqual(cacheFiles(storage), [file]);
});

test("a revision's cache is not its successor's, and goes with it", async (t) => {
  const { storage } = await storeWithCache(t);
  const { framework, context } = await testFramework(t, { storage });
  const bundle = context.getBundle(1);
  await bundle.update(await bundleBytes('a', {}, { ...FILES, 'main.mjs': 'export default 7;' }));
  t.is((await bundle.import('./main.mjs')).default, 7);
  await bundle.uninstall();
  await framework.stop();
  t.deepEqual(cacheFiles(storage), []);
});
