import { spawnSync } from 'node:child_process';
import { fileURLToPath } from 'node:url';
import test from 'ava';
import { createFramework } from 'keelson';
import { tempFolder } from '../support/folders.js';
import { storedRevisions } from '../support/framework.js';
import { seeded, sized } from './support.js';

const KILLS = sized(8, 200);

test(`after each of ${KILLS} SIGKILLs, all that was acknowledged is there, and no half-made change`, async (t) => {
  const child = fileURLToPath(new URL('crash-child.js', import.meta.url));
  const [storage, random] = [tempFolder(), seeded(6)];
  const stateAt = (step) =>
    step === 0 ? [] : ['a', 'b', `extra-${step}`].map((name) => `${name} ${step} ACTIVE`);
  let step = 0;
  for (let run = 0; run <= KILLS; run++) {
    const { stdout, stderr, signal } = spawnSync(
      process.execPath,
      [child, storage, String(1 + random(250))],
      { encoding: 'utf8' },
    );
    t.is(signal, 'SIGKILL', stderr);
    const [{ found }, ...rest] = stdout
      .trim()
      .split('\n')
      .map((line) => JSON.parse(line));
    // The change that was under way may have been stored just before its answer.
    if (found.at(-1) === stateAt(step + 1).at(-1)) step++;
    t.deepEqual(found, stateAt(step));
    step = rest.at(-1)?.acknowledged ?? step;
  }
  t.log(`${step} changes`);
  t.true(step > 1);
  await (await createFramework({ storage })).stop();
  t.is(storedRevisions(storage), 5);
});
