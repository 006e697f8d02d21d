import { fileURLToPath } from 'node:url';
import test from 'ava';
import { transformSync } from 'esbuild';
import { tempFolder } from '../support/folders.js';
import { testFramework } from '../support/framework.js';

const FILES = {
  'main.mjs': `#!/usr/bin/env node
import {
  fail,
} from './a folder/é.cjs';
export * from './first.mjs';

export default function outer() {
  setTimeout(() => {}, 0);
  return fail();
}`,
  'a folder/é.cjs': "'use strict';\r\n\r\nexports.fail = function fail() {\r\n  throw new Error('no');\r\n};",
  'first.mjs': "export function first() { throw new Error('no'); }",
};

function framesOf(call, count) {
  try {
    call();
  } catch ({ stack }) {
    return [...stack.matchAll(/^ +at .*?\((.*)\)$/gm)].slice(0, count).map(([, place]) => place);
  }
}

test('stack traces have the true files, lines and columns, also from the code cache', async (t) => {
  const storage = tempFolder();
  for (const isWarm of [false, true]) {
    const { framework, context, install } = await testFramework(t, { storage });
    const bundle = isWarm ? context.getBundle(1) : await install('a', {}, FILES);
    const main = await bundle.import('./main.mjs');
    t.deepEqual(framesOf(main.default, 2), [
      `${fileURLToPath(bundle.getEntry('a folder/é.cjs'))}:4:9`,
      `${bundle.getEntry('main.mjs')}:9:10`,
    ]);
    t.deepEqual(framesOf(main.first, 1), [`${bundle.getEntry('first.mjs')}:1:33`]);
    await framework.stop();
  }
});

test('a syntax error names its file and line', async (t) => {
  const { install } = await testFramework(t);
  const bundle = await install('a', {}, { 'bad.mjs': '\n\nlet = = 1;', 'bad.cjs': '\n\nlet = = 1;' });
  for (const file of ['bad.mjs', 'bad.cjs']) {
    const { stack } = await t.throwsAsync(bundle.import(`./${file}`), { name: 'SyntaxError' });
    t.true(stack.includes(`${file}:3`), stack);
  }
});

test.serial('with source maps enabled, frames lead to the original source', async (t) => {
  const wasEnabled = process.sourceMapsEnabled;
  process.setSourceMapsEnabled(true);
  t.teardown(() => process.setSourceMapsEnabled(wasEnabled));
  const source = "type A = 1;\n\n\nexport function fail(): A {\n\n  throw new Error('no');\n}";
  const { code } = transformSync(source, { loader: 'ts', sourcemap: 'inline', sourcefile: 'src/fail.ts' });
  const { install } = await testFramework(t);
  const bundle = await install('a', {}, { 'fail.mjs': code });
  t.regex(framesOf((await bundle.import('./fail.mjs')).fail, 1)[0], /src\/fail\.ts:6:9$/);
});
