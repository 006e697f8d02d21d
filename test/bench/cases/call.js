import assert from 'node:assert';
import path from 'node:path';
import { pathToFileURL } from 'node:url';
import { createFramework } from 'keelson';
import { tempFolder } from '../../support/folders.js';
import { inTurns, probe, timeEach } from '../measure.js';

const CALLS = 20_000_000;

function time({ run }) {
  let result;
  const each = timeEach(CALLS, () => (result = run(CALLS)));
  return { value: 1000 / each, result };
}

export async function native(folder) {
  return time(await import(pathToFileURL(path.join(folder, 'node_modules/user/index.js'))));
}

export async function bundled(folder) {
  const framework = await createFramework();
  const { installed } = await framework.apply({
    install: ['user', 'lib'].map((name) => path.join(folder, 'node_modules', name)),
  });
  return time(await installed[0].import('user'));
}

export async function* rows() {
  const folder = tempFolder({
    'node_modules/lib/package.json': { name: 'lib', version: '1.0.0', type: 'module' },
    'node_modules/lib/index.js':
      'export function mix(hash, value) { return (Math.imul(hash, 31) + value) | 0; }',
    'node_modules/user/package.json': {
      name: 'user',
      version: '1.0.0',
      type: 'module',
      dependencies: { lib: '1' },
    },
    'node_modules/user/index.js': `import { mix } from 'lib';
      export function run(count) { let hash = 0; for (let i = 0; i < count; i++) hash = mix(hash, i); return hash; }`,
  });
  const [ours, theirs] = await inTurns(
    5,
    ['bundled', 'native'].map((name) => () => probe(import.meta.url, name, folder)),
  );
  assert.equal(ours.result, theirs.result);
  yield {
    work: 'A hot call across bundles',
    beside: 'Native ESM',
    unit: 'calls/µs',
    ours,
    theirs,
    atLeast: 0.95,
  };
}
