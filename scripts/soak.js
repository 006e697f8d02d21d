// Runs the long tests at full size. The unloading ones also run on each newer Node that .ci/run has installed.
import { spawnSync } from 'node:child_process';
import { existsSync } from 'node:fs';
import { fileURLToPath } from 'node:url';

process.chdir(fileURLToPath(new URL('..', import.meta.url)));

function ava(node, ...files) {
  const words = ['node_modules/ava/entrypoints/cli.mjs', '--timeout=60m', ...files];
  const { status } = spawnSync(node, words, { stdio: 'inherit', env: { ...process.env, KEELSON_SOAK: '1' } });
  if (status !== 0) process.exitCode = 1;
}

ava(process.execPath, 'test/soak/*.test.js');
for (const major of [24, 26]) {
  const node = `.cache/node-${major}/bin/node`;
  if (existsSync(node)) ava(node, 'test/soak/unload.test.js');
  else console.log(`Skipped on Node ${major}: .ci/run installs it.`);
}
