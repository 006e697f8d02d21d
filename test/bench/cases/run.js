import assert from 'node:assert';
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { createInterface } from 'node:readline';
import { CLI } from '../../support/cli.js';
import { tempFolder } from '../../support/folders.js';
import { inTurns, peakMemory } from '../measure.js';

/** The time until a process prints a line that matches, and its peak memory when it exits. */
async function untilLine(words, pattern, preload) {
  const began = performance.now();
  const child = spawn(process.execPath, ['--require', preload, ...words], {
    stdio: ['ignore', 'pipe', 'inherit'],
  });
  const closed = once(child, 'close');
  const figures = {};
  for await (const line of createInterface(child.stdout)) {
    if (line.startsWith('peak ')) figures.memory = Number(line.slice('peak '.length));
    if (!pattern.test(line)) continue;
    figures.value = performance.now() - began;
    if (words[0] === CLI) child.kill('SIGTERM');
  }
  await closed;
  assert(figures.value && figures.memory);
  return figures;
}

export async function* rows() {
  const home = tempFolder({
    'peak.cjs': `process.on('exit', () => require('fs').writeSync(1, 'peak ' + (${peakMemory})() + '\\n'));`,
    'empty.cjs': `require('fs').writeSync(1, 'up\\n');`,
  });
  const preload = `${home}/peak.cjs`;
  const keelson = () =>
    untilLine([CLI, 'run', '--home', home, '--port', '0'], /Keelson started at.* (\d+) of \1 /, preload);
  await inTurns(2, [keelson]);
  const [ours, theirs] = await inTurns(11, [keelson, () => untilLine([`${home}/empty.cjs`], /^up/, preload)]);
  const beside = 'An empty Node process';
  yield { work: '`keelson run`, warm, to the start line', beside, unit: 'ms', ours, theirs, atMost: 6 };
  yield {
    work: 'Its peak memory',
    beside,
    unit: 'MB',
    ours: { value: ours.memory },
    theirs: { value: theirs.memory },
    atMost: 2,
  };
}
