// node crash-child.js <storage> <calls>: makes changes, and kills itself at that many calls into node:fs.
import fs from 'node:fs';
import { syncBuiltinESMExports } from 'node:module';
import { createFramework } from 'keelson';
import { tarBytes } from '../support/archives.js';

const [storage, calls] = [process.argv[2], Number(process.argv[3])];
const { writeSync } = fs;
const say = (value) => writeSync(1, `${JSON.stringify(value)}\n`);

/** Step n leaves the bundles a, b and extra-n, each at version n. */
const archive = (name, step, body = '') =>
  tarBytes({
    'package.json': {
      name,
      version: `${step}.0.0`,
      type: 'module',
      keelson: { 'Bundle-Activator': 'main.js' },
    },
    'main.js': `export const step = ${step}; export function start() { ${body} }`,
  });

const framework = await createFramework({ storage });
const bundles = () => framework.context.getBundles().slice(1);
const found = await Promise.all(
  bundles().map(async (one) => `${one.symbolicName} ${(await one.import('./main.js')).step} ${one.state}`),
);
say({ found });

let left = calls;
for (const module of [fs, fs.promises]) {
  for (const [name, original] of Object.entries(module)) {
    if (!/^(open|write|rename|rm|unlink|mkdir|f(data)?sync|ftruncate|close)/.test(name)) continue;
    module[name] = Object.assign((...parameters) => {
      if (--left <= 0) process.kill(process.pid, 'SIGKILL');
      return original(...parameters);
    }, original);
  }
}
syncBuiltinESMExports();

for (let step = Number(bundles()[0]?.version.toString().split('.')[0] ?? 0) + 1; ; step++) {
  const [a, b, extra] = bundles();
  const [nextA, nextB, nextExtra] = await Promise.all(
    ['a', 'b', `extra-${step}`].map((name) => archive(name, step)),
  );
  if (a) {
    const broken = await archive('b', step, 'throw new Error("broken")');
    await framework
      .apply({
        replace: [
          [a, nextA],
          [b, broken],
        ],
      })
      .catch(() => {});
  }
  await framework.apply(
    a
      ? {
          replace: [
            [a, nextA],
            [b, nextB],
          ],
          uninstall: [extra],
          install: [nextExtra],
        }
      : { install: [nextA, nextB, nextExtra] },
  );
  say({ acknowledged: step });
}
