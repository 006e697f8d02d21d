import { spawn } from 'node:child_process';
import { once } from 'node:events';
import fs from 'node:fs';
import { syncBuiltinESMExports } from 'node:module';
import path from 'node:path';
import { createInterface } from 'node:readline';
import { fileURLToPath } from 'node:url';
import test from 'ava';
import fc from 'fast-check';
import { tempFolder } from '../support/folders.js';
import { contentsOf, partOf, revisionsIn, staged } from './support.js';

// Power loss and failing disks are simulated here, before the store takes hold of these functions.
let onSync = () => undefined;
for (const name of ['fsync', 'fdatasync']) {
  const real = fs[name];
  fs[name] = (descriptor, done) => {
    const code = onSync(fs.fstatSync(descriptor).ino);
    if (code) done(Object.assign(new Error(code), { code }));
    else real(descriptor, done);
  };
}
syncBuiltinESMExports();
const { Store } = await import('../../build/store/store.js');

const CHILD = fileURLToPath(new URL('child.js', import.meta.url));
const KILLS = Number(process.env.KEELSON_TEST_KILLS ?? 8);
const inodeOf = (...parts) => fs.statSync(path.join(...parts)).ino;

function watchSyncs(t, listener) {
  onSync = listener;
  t.teardown(() => (onSync = () => undefined));
}

function start(t, args, { shell = '', env } = {}) {
  const command = ['-c', `${shell} exec "$@"`, 'sh', process.execPath, CHILD, ...args];
  const child = spawn('sh', command, { stdio: ['pipe', 'pipe', 'inherit'], env });
  const closed = once(child, 'close');
  const kill = () => (child.kill('SIGKILL'), closed);
  t.teardown(kill);
  const lines = createInterface({ input: child.stdout });
  return { pid: child.pid, kill, lines, said: once(lines, 'line').then(([line]) => JSON.parse(line)) };
}

async function contentsAt(folder) {
  const store = await Store.open({ folder });
  await store.close();
  return contentsOf(store);
}

test.serial(
  "a revision's files and folders are synced before its record, and overlaps share a sync",
  async (t) => {
    const store = await Store.open({ folder: tempFolder() });
    const records = [await staged(store, 1), await staged(store, 2)];
    const synced = [];
    watchSyncs(t, (inode) => void synced.push(inode));
    await Promise.all(records.map((record) => store.commit({ put: [record] })));
    const parts = ['..', '.', 'META-INF', 'META-INF/MANIFEST.MF', 'lib', 'lib/a.txt'];
    const expected = records.flatMap(({ revision }) => parts.map((part) => inodeOf(revision.root, part)));
    t.is(synced.pop(), inodeOf(partOf(store.folder, 'journal')));
    t.deepEqual(synced.sort(), [...new Set(expected)].sort());
    await store.close();
  },
);

test.serial('a temporary store syncs nothing', async (t) => {
  watchSyncs(t, () => void t.fail());
  const store = await Store.open();
  await store.commit({ put: [await staged(store, 1)] });
  t.deepEqual(contentsOf(store), { 1: 'bundle 1' });
  await store.close();
});

test.serial('a commit whose sync fails is absent, and later ones work', async (t) => {
  for (const failures of [1, Infinity]) {
    const store = await Store.open({ folder: tempFolder() });
    await store.commit({ put: [await staged(store, 1)] });
    let count = 0;
    watchSyncs(t, () => (count++ < failures ? 'ENOSPC' : undefined));
    await t.throwsAsync(store.commit({ remove: [1] }), { code: 'STORE_FULL', message: /disk is full/ });
    onSync = () => undefined;
    await store.commit({ put: [await staged(store, 2)] });
    await store.close();
    t.deepEqual(await contentsAt(store.folder), { 1: 'bundle 1', 2: 'bundle 2' });
  }
});

test.serial('files whose sync has failed are never trusted, and spoil no other commit', async (t) => {
  const store = await Store.open({ folder: tempFolder() });
  const record = await staged(store, 1);
  const errors = ['EIO'];
  watchSyncs(t, () => errors.pop());
  const settings = { nextBundleId: 5, initialBundleStartLevel: 1 };
  await Promise.all([
    t.throwsAsync(store.commit({ put: [record] }), { code: 'STORE_FAILED', message: /EIO/ }),
    store.commit({ settings }),
  ]);
  t.deepEqual([contentsOf(store), store.settings], [{}, settings]);
  await store.close();
});

test('a write that the kernel refuses fails cleanly', async (t) => {
  const folder = tempFolder();
  const child = start(t, ['overflow', folder], { shell: 'ulimit -f 100;' });
  const contents = { 1: 'bundle 1', 4: 'bundle 4' };
  t.deepEqual(await child.said, { staging: 'STORE_FULL', commit: 'STORE_FULL', contents });
  await child.kill();
  t.is(revisionsIn(folder).length, 2);
  t.deepEqual(await contentsAt(folder), contents);
});

test('after SIGKILL, all that was acknowledged is there, and nothing half-made', async (t) => {
  t.timeout(KILLS * 10_000);
  const folder = tempFolder();
  const points = fc.sample(fc.noBias(fc.tuple(fc.nat(4), fc.nat(8000))), { seed: 4, numRuns: KILLS });
  for (const [steps, microseconds] of points) {
    const child = start(t, ['churn', folder]);
    const acknowledged = [];
    child.lines.on('line', (line) => acknowledged.push(Number(line)));
    while (acknowledged.length <= steps) await once(child.lines, 'line');
    // Not a wait for anything: it moves the kill to another point of the next change.
    Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, microseconds / 1000);
    await child.kill();
    const store = await Store.open({ folder });
    const step = store.settings.nextBundleId - 1;
    t.true([0, 1].includes(step - acknowledged.at(-1)));
    t.deepEqual(contentsOf(store), { 1: String(step), [step + 1]: String(step) });
    await store.close();
    t.is(revisionsIn(folder).length, 2);
    t.deepEqual(fs.readdirSync(partOf(folder)).sort(), ['data', 'journal', 'revisions']);
  }
});

test("a second process is refused, and a dead one's lock does not block, however long the path", async (t) => {
  for (const folder of [tempFolder(), path.join(tempFolder(), 'long'.repeat(40))]) {
    const child = start(t, ['hold', folder]);
    await child.said;
    const message = new RegExp(`in use by process ${child.pid}\\.`);
    await t.throwsAsync(Store.open({ folder, clean: true }), { code: 'STORE_LOCKED', message });
    await child.kill();
    t.deepEqual(await contentsAt(folder), { 1: 'bundle 1' });
  }
});

test('of two that open one folder in a process, by any path, one is refused', async (t) => {
  const [folder, alias] = [tempFolder(), path.join(tempFolder(), 'alias')];
  fs.symlinkSync(folder, alias);
  const [first, second] = await Promise.allSettled([Store.open({ folder }), Store.open({ folder: alias })]);
  t.is(second.reason.code, 'STORE_LOCKED');
  await first.value.close();
  t.deepEqual(await contentsAt(alias), {});
});

test("a dead process's temporary store is deleted by the next process, and a live one's is not", async (t) => {
  const env = { ...process.env, TMPDIR: tempFolder() };
  const [dead, live] = [start(t, ['hold'], { env }), start(t, ['hold'], { env })];
  const folders = await Promise.all([dead.said, live.said]);
  await dead.kill();
  await once(start(t, ['close'], { env }).lines, 'close');
  t.deepEqual(
    folders.map((folder) => fs.existsSync(folder)),
    [false, true],
  );
});
