import { spawnSync } from 'node:child_process';
import { fileURLToPath } from 'node:url';

const ROOT = fileURLToPath(new URL('../..', import.meta.url));

/** The calling process's peak megabytes. On Linux, `maxRSS` starts at the parent's, so it is not used there. */
export function peakMemory() {
  const { readFileSync } = process.getBuiltinModule('node:fs');
  if (process.platform !== 'linux') return process.resourceUsage().maxRSS / 1024;
  return /VmHWM:\s*(\d+)/.exec(readFileSync('/proc/self/status', 'utf8'))[1] / 1024;
}

export const median = (values) => values.toSorted((left, right) => left - right)[values.length >> 1];

/** The medians of each field of some samples. */
export const medians = (samples) =>
  Object.fromEntries(
    Object.keys(samples[0]).map((key) => [key, median(samples.map((sample) => sample[key]))]),
  );

/** Runs the contestants in turn, `rounds` times over, so that a busy spell of the machine hits all alike. */
export async function inTurns(rounds, contestants) {
  const samples = contestants.map(() => []);
  for (let round = 0; round < rounds; round++) {
    for (const [index, contestant] of contestants.entries()) samples[index].push(await contestant());
  }
  return samples.map(medians);
}

/**
 * Runs a module's text in a new Node process. It ends by calling `report(fields)`, to which `wall` (the whole
 * process's milliseconds) and `memory` (its peak megabytes) are added.
 */
export function inProcess(code, { cwd = ROOT } = {}) {
  const report = `function report(fields) {
    const line = JSON.stringify({ ...fields, memory: (${peakMemory})() });
    process.getBuiltinModule('node:fs').writeSync(1, '\\n' + line);
    process.exit();
  }`;
  const words = [
    ...(process.env.BENCH_FLAGS?.split(' ') ?? []),
    '--input-type=module',
    '-e',
    `${report}\n${code}`,
  ];
  const began = performance.now();
  const { stdout, stderr, status } = spawnSync(process.execPath, words, {
    cwd,
    encoding: 'utf8',
    maxBuffer: 2 ** 28,
  });
  const wall = performance.now() - began;
  if (status !== 0) throw new Error(`A benchmark's process failed:\n${stderr}`);
  return { wall, ...JSON.parse(stdout.slice(stdout.lastIndexOf('\n'))) };
}

/** Calls a module's export in a new process, and gives the fields that it returns. */
export function probe(url, name, ...parameters) {
  const module = JSON.stringify(String(url));
  return inProcess(
    `report(await (await import(${module}))[${JSON.stringify(name)}](...${JSON.stringify(parameters)}));`,
  );
}

/** The median nanoseconds of one of the `count` operations that a call of `batch` does. */
export function timeEach(count, batch) {
  const samples = Array.from({ length: 15 }, () => {
    const began = performance.now();
    batch();
    return ((performance.now() - began) * 1e6) / count;
  });
  return median(samples.slice(4));
}

export async function isInstalled(name) {
  return import(name).then(
    () => true,
    () => false,
  );
}
