import { setFlagsFromString } from 'node:v8';
import { runInNewContext } from 'node:vm';

setFlagsFromString('--expose-gc');
const collect = runInNewContext('gc');

/** The names of the weak references, in `{ name: WeakRef }`, whose targets outlast garbage collection. */
export async function survivors(references) {
  let alive = Object.keys(references);
  for (let round = 0; round < 10 && alive.length > 0; round++) {
    // A weak reference holds its target until the turn in which it was read is over.
    await new Promise(setImmediate);
    collect();
    alive = alive.filter((name) => references[name].deref() !== undefined);
  }
  return alive;
}
