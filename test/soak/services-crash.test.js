import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { createInterface } from 'node:readline';
import { fileURLToPath } from 'node:url';
import test from 'ava';
import { tempFolder } from '../support/folders.js';
import { seeded, sized } from './support.js';

const CHILD = fileURLToPath(new URL('services-crash-child.js', import.meta.url));
const KILLS = sized(4, 200);

/** Kills the child `delay` ms after its `count`th acknowledgement, and gives all that it printed. */
async function runAndKill(storage, count, delay) {
  const child = spawn(process.execPath, [CHILD, storage], { stdio: ['ignore', 'ignore', 'inherit', 'pipe'] });
  const closed = once(child, 'close');
  const lines = [];
  for await (const line of createInterface(child.stdio[3])) {
    if (lines.push(JSON.parse(line)) === count + 1) setTimeout(() => child.kill('SIGKILL'), delay);
  }
  const [, signal] = await closed;
  return { signal, found: lines[0], stored: lines.slice(1) };
}

test('configurations, preferences and users keep all that was acknowledged, and no half change', async (t) => {
  const storage = tempFolder();
  const random = seeded(6);
  const acknowledged = { configuration: 0, preferences: 0, users: 0 };
  // One more run than kills, to see what the last one left.
  for (let run = 0; run <= KILLS; run++) {
    const { signal, found, stored } = await runAndKill(storage, random(30), random(5));
    t.is(signal, 'SIGKILL', `run ${run} ended by itself`);
    for (const { store, number, isWhole } of found) {
      const last = acknowledged[store];
      t.true(isWhole, `run ${run} found a torn value in the ${store}`);
      t.true(
        number === last || number === last + 1,
        `run ${run} found ${number} in the ${store}, after ${last}`,
      );
    }
    for (const { store, number } of [...found, ...stored]) acknowledged[store] = number;
  }
  for (const [store, number] of Object.entries(acknowledged)) t.true(number > 0, `nothing in the ${store}`);
  t.log(acknowledged);
});
