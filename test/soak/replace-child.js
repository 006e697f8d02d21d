// node --expose-gc replace-child.js <storage> <count>: replaces a bundle, and prints what that kept.
import { readdirSync, statSync } from 'node:fs';
import path from 'node:path';
import { createFramework } from 'keelson';
import { tarBytes } from '../support/archives.js';

const [storage, count] = [process.argv[2], Number(process.argv[3])];
const WARM_UP = 150;
const revision = (number) =>
  tarBytes({
    'package.json': {
      name: 'heavy',
      version: '1.0.0',
      type: 'module',
      keelson: { 'Bundle-Activator': 'main.js' },
    },
    'main.js': `const data = ${JSON.stringify(String(number).padEnd(100_000, 'x'))};
      setInterval(() => data.length, 1e6);
      process.on('soak', () => data.length);
      export const start = (context) => context.registerService('heavy', { data });`,
  });

const framework = await createFramework({ storage });
const bundle = await framework.context.installBundle('heavy', await revision(0));
await bundle.start();

async function replace(from, to) {
  for (let number = from; number < to; number++) await bundle.replace(await revision(number));
  const leaks = (await framework.leaks()).length;
  for (let round = 0; round < 3; round++) await new Promise(setImmediate).then(() => globalThis.gc());
  const files = readdirSync(storage, { recursive: true }).map((name) =>
    statSync(path.join(storage, name), { throwIfNoEntry: false }),
  );
  return {
    leaks,
    heap: process.memoryUsage().heapUsed,
    disk: files.reduce((sum, file) => sum + (file?.size ?? 0), 0),
  };
}

const before = await replace(0, WARM_UP);
const after = await replace(WARM_UP, WARM_UP + count);
const listeners = process.listenerCount('soak');
await framework.stop();
console.log(
  JSON.stringify({
    leaks: after.leaks,
    listeners,
    heapEach: (after.heap - before.heap) / count,
    diskGrowth: after.disk - before.disk,
  }),
);
