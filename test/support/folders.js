import { mkdirSync, mkdtempSync, realpathSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import path from 'node:path';

const root = realpathSync(mkdtempSync(path.join(tmpdir(), 'keelson-test-')));
process.on('exit', () => rmSync(root, { recursive: true, force: true }));

/** Writes `{ 'a/b.js': text | bytes | JSON value }` under a folder, and returns the folder. */
export function writeFiles(folder, files) {
  for (const [name, content] of Object.entries(files)) {
    const file = path.join(folder, name);
    mkdirSync(path.dirname(file), { recursive: true });
    writeFileSync(file, toBytes(content));
  }
  return folder;
}

/** A new folder holding `files`, deleted when the test file ends. */
export function tempFolder(files = {}) {
  return writeFiles(mkdtempSync(path.join(root, 'f-')), files);
}

export function toBytes(content) {
  const isRaw = typeof content === 'string' || content instanceof Uint8Array;
  return Buffer.from(isRaw ? content : JSON.stringify(content));
}
