// The other process of the store's tests: node child.js <task> [folder]
import { writeSync } from 'node:fs';
import { Store } from '../../build/store/store.js';
import { contentsOf, staged } from './support.js';

const [task, folder] = process.argv.slice(2);
const store = await Store.open({ folder });
const say = (value) => writeSync(1, `${JSON.stringify(value)}\n`);

const tasks = {
  close: () => store.close(),

  async hold() {
    await store.commit({ put: [await staged(store, 1)] });
    say(store.folder);
    process.stdin.resume();
  },

  /** Step n gives two bundles the text n. Long locations make the journal compact itself often. */
  async churn() {
    for (let step = store.settings.nextBundleId; ; step++) {
      const old = [...store.bundles];
      const records = [await staged(store, 1, String(step)), await staged(store, step + 1, String(step))];
      await store.commit({
        put: records.map((record) => ({ ...record, location: 'x'.repeat(8000) })),
        remove: step > 1 ? [step] : [],
        settings: { nextBundleId: step + 1, initialBundleStartLevel: 1 },
      });
      say(step);
      for (const { revision } of old) await store.discard(revision);
    }
  },

  /** Runs under a limit on the size of files, which the kernel enforces as it does a quota. */
  async overflow() {
    const large = 'x'.repeat(200_000);
    await store.commit({ put: [await staged(store, 1)] });
    const staging = await staged(store, 2, large).catch((error) => error.code);
    const record = await staged(store, 3);
    const commit = await store.commit({ put: [{ ...record, location: large }] }).catch((error) => error.code);
    await store.discard(record.revision);
    await store.commit({ put: [await staged(store, 4)] });
    say({ staging, commit, contents: contentsOf(store) });
  },
};

await tasks[task]();
