import assert from 'node:assert';
import { execFileSync, spawnSync } from 'node:child_process';
import { existsSync } from 'node:fs';
import path from 'node:path';
import { fileURLToPath } from 'node:url';
import { createFramework } from 'keelson';
import { manifestText, tarBytes } from '../../support/archives.js';
import { tempFolder } from '../../support/folders.js';
import { median, probe } from '../measure.js';

const PEERS = {
  Equinox: '/usr/share/java/eclipse-osgi.jar',
  Felix: '/usr/share/java/org.apache.felix.framework.jar',
};
const [ROUNDS, WARM_UP] = [5, 2];
const PEER_TIME_LIMIT = 120_000;
const beside = (name) => fileURLToPath(new URL(`../${name}`, import.meta.url));

function manifestsOf(shape, count) {
  const json = execFileSync(process.execPath, [beside('generate.mjs'), shape, String(count)], {
    maxBuffer: 2 ** 28,
  });
  return JSON.parse(json).map(manifestText);
}

export async function keelson(shape, count) {
  const archives = await Promise.all(
    manifestsOf(shape, count).map((text) => tarBytes({ 'META-INF/MANIFEST.MF': text })),
  );
  const times = [];
  for (let round = 0; round < ROUNDS; round++) {
    const framework = await createFramework();
    for (const [index, bytes] of archives.entries())
      await framework.context.installBundle(`b${index}`, bytes);
    const began = performance.now();
    assert(await framework.resolveBundles());
    times.push(performance.now() - began);
    await framework.stop();
  }
  return { value: median(times.slice(WARM_UP)) };
}

/** The figures, or why there are none. */
function peer(name, shape, count) {
  if (!existsSync(PEERS[name])) return `${PEERS[name]} is not installed`;
  const folder = tempFolder({ manifests: manifestsOf(shape, count).join('\n') });
  const words = [
    '-cp',
    PEERS[name],
    beside('Resolve.java'),
    path.join(folder, 'manifests'),
    path.join(folder, 'storage'),
    ROUNDS,
  ];
  const { stdout, stderr, status, error } = spawnSync('java', words, {
    encoding: 'utf8',
    timeout: PEER_TIME_LIMIT,
    killSignal: 'SIGKILL',
  });
  if (error)
    return error.code === 'ETIMEDOUT'
      ? `${ROUNDS} rounds took over ${PEER_TIME_LIMIT / 1000} s`
      : 'there is no JDK';
  if (status !== 0) return `it failed: ${stderr.split('\n')[0]}`;
  const times = [...stdout.matchAll(/^ms (.*)/gm)].map(([, time]) => Number(time));
  return { value: median(times.slice(WARM_UP)), memory: /VmHWM:\s*(\d+)/.exec(stdout)?.[1] / 1024 };
}

export function* rows() {
  const row = (work, name, ours, theirs, atMost) =>
    typeof theirs === 'string'
      ? { work, beside: name, skipped: theirs }
      : { work, beside: name, unit: 'ms', ours, theirs, atMost };
  let yardstick;
  for (const count of [1000, 5000]) {
    const ours = probe(import.meta.url, 'keelson', 'layered', count);
    for (const name of Object.keys(PEERS)) {
      const theirs = peer(name, 'layered', count);
      yardstick ??= theirs;
      yield row(`Resolving \`layered\`, ${count.toLocaleString('en')} bundles`, name, ours, theirs, 0.5);
    }
  }
  yield row(
    'Resolving `versions`, 1,000 bundles',
    'Equinox on `layered`',
    probe(import.meta.url, 'keelson', 'versions', 1000),
    yardstick,
    10,
  );
}
