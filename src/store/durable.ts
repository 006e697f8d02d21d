import { randomBytes } from 'node:crypto';
import {
  closeSync,
  fsync,
  fsyncSync,
  lstatSync,
  mkdirSync,
  openSync,
  readdirSync,
  rmdirSync,
  unlinkSync,
} from 'node:fs';
import { open, rename, rm } from 'node:fs/promises';
import path from 'node:path';
import { promisify } from 'node:util';
import { createPacer } from '../archive/entries.js';
import { writeError } from '../archive/errors.js';
import { codeOf } from '../model/errors.js';

const flush = promisify(fsync);
const IS_WINDOWS = process.platform === 'win32';
/** Enough to keep the thread pool busy, so that the file system can merge the syncs. */
const PARALLEL_SYNCS = 16;

/** What `writeFileDurably` may leave beside its file if the process dies. */
export const TEMPORARY_SUFFIX = /\.[\da-f]{12}\.tmp$/;

/**
 * Replaces a file, creating its folder if need be. Once this has returned the content survives power loss;
 * until then the file has all of its old content or all of the new. Await one call before the next on a file.
 */
export async function writeFileDurably(
  file: string,
  content: string | Uint8Array,
  { mode }: { mode?: number } = {},
): Promise<void> {
  const temporary = `${file}.${randomBytes(6).toString('hex')}.tmp`;
  try {
    makeFolderDurably(path.dirname(file));
    const handle = await open(temporary, 'wx', mode);
    try {
      await handle.writeFile(content);
      await handle.sync();
    } finally {
      await handle.close();
    }
    await rename(temporary, file);
    await syncFolder(path.dirname(file));
  } catch (cause) {
    await removeQuietly(temporary);
    throw writeError(`${file} cannot be written`, cause);
  }
}

/** Creates a folder and its parents so that they survive power loss. */
export function makeFolderDurably(folder: string): void {
  const absolute = path.resolve(folder);
  const first = mkdirSync(absolute, { recursive: true });
  if (first === undefined || IS_WINDOWS) return;
  for (let made = absolute; made.length >= first.length; made = path.dirname(made)) {
    const descriptor = openSync(path.dirname(made), 'r');
    try {
      fsyncSync(descriptor);
    } catch (error) {
      if (!cannotSyncFolders(error)) throw error;
    } finally {
      closeSync(descriptor);
    }
  }
}

/** Makes the names in a folder durable. Windows has no such call, and needs none. */
export async function syncFolder(folder: string): Promise<void> {
  try {
    if (!IS_WINDOWS) await syncPath(folder);
  } catch (error) {
    if (!cannotSyncFolders(error)) throw error;
  }
}

/** Makes all that is under some folders durable, with a bounded number of files open. */
export async function syncTrees(roots: readonly string[]): Promise<void> {
  const steps = syncSteps(roots);
  const work = async (): Promise<void> => {
    for (const step of steps) await step();
  };
  const results = await Promise.allSettled(Array.from({ length: PARALLEL_SYNCS }, work));
  for (const result of results) if (result.status === 'rejected') throw result.reason;
}

/** Deletes what is no longer needed. False if that failed, which must not fail the caller's work. */
export async function removeQuietly(target: string): Promise<boolean> {
  try {
    const stats = lstatSync(target, { throwIfNoEntry: false });
    if (stats?.isDirectory()) await removeTree(target, createPacer());
    else if (stats) unlinkSync(target);
    return true;
  } catch {
    // Node's own way goes on past files that vanish, and handles those that Windows marks read-only.
    return rm(target, { recursive: true, force: true }).then(
      () => true,
      () => false,
    );
  }
}

/** Several times faster than `rm`, which sends each call through the thread pool. Links are not followed. */
async function removeTree(folder: string, pace: () => Promise<void> | undefined): Promise<void> {
  for (const entry of readdirSync(folder, { withFileTypes: true })) {
    const child = folder + path.sep + entry.name;
    if (entry.isDirectory()) await removeTree(child, pace);
    else unlinkSync(child);
    await pace();
  }
  rmdirSync(folder);
}

function* syncSteps(folders: readonly string[]): Generator<() => Promise<void>> {
  for (const folder of folders) {
    for (const entry of readdirSync(folder, { withFileTypes: true })) {
      const child = folder + path.sep + entry.name;
      if (entry.isDirectory()) yield* syncSteps([child]);
      else if (entry.isFile()) yield () => syncPath(child);
    }
    yield () => syncFolder(folder);
  }
}

async function syncPath(target: string): Promise<void> {
  const descriptor = openSync(target, IS_WINDOWS ? 'r+' : 'r');
  try {
    await flush(descriptor);
  } finally {
    closeSync(descriptor);
  }
}

/** Some network and shared file systems refuse the call. */
function cannotSyncFolders(error: unknown): boolean {
  return codeOf(error) === 'EINVAL' || codeOf(error) === 'ENOTSUP';
}
