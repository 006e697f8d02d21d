import { createHash } from 'node:crypto';
import { lstatSync, readdirSync, statSync, type Stats } from 'node:fs';
import path from 'node:path';
import { isClutter } from '../../archive/entries.js';

/** A file or folder to deploy, as it was when it was looked at. */
export interface Sighting {
  /** The deployment's name, which is also its bundle's location. */
  readonly name: string;
  readonly path: string;
  /** Differs whenever the content may. A URL has none. */
  readonly signature?: string;
  /** Whether a half-made copy of it would pass for a whole one, as that of a folder or an empty file would. */
  readonly isFragile?: boolean;
}

// What editors, browsers and copying tools write while they work, and notes for people.
const IGNORED =
  /^[.#]|^~\$|~$|^\d+$|\.(?:te?mp|sw[a-p]|bak|orig|old|part|partial|filepart|download|crdownload|opdownload)$|___jb_\w+___$|^readme(?:\.(?:md|txt))?$/i;
const VERSION_CONTROL = new Set(['.git', '.hg', '.svn']);

/** What a folder holds to be deployed. Each name is `prefix` and the file's name. */
export function listFolder(folder: string, prefix: string): Sighting[] {
  return readdirSync(folder)
    .filter((file) => !IGNORED.test(file) && !isClutter(file))
    .sort()
    .flatMap((file) => look(prefix + file.normalize(), path.join(folder, file)) ?? []);
}

/** Nothing if there is no such file or folder. */
export function look(name: string, file: string): Sighting | undefined {
  try {
    const stats = statSync(file, { throwIfNoEntry: false });
    if (stats?.isDirectory()) return { name, path: file, signature: treeSignature(file), isFragile: true };
    if (!stats?.isFile()) return undefined;
    return { name, path: file, signature: fileSignature(stats), isFragile: stats.size === 0 };
  } catch (error) {
    // It is there, so it must not count as deleted. Deploying it reports why it cannot be read.
    return { name, path: file, signature: String(error), isFragile: true };
  }
}

/** The change time is there because copying tools can keep the size and the modification time. */
function fileSignature({ size, mtimeMs, ctimeMs, ino }: Stats): string {
  return `${size}:${mtimeMs}:${ctimeMs}:${ino}`;
}

function treeSignature(root: string): string {
  const hash = createHash('sha256');
  const folders = [root];
  for (const folder of folders) {
    for (const name of readdirSync(folder).sort()) {
      if (VERSION_CONTROL.has(name)) continue;
      const file = path.join(folder, name);
      const stats = lstatSync(file);
      if (stats.isDirectory()) folders.push(file);
      else hash.update(`${file.slice(root.length)}\0${fileSignature(stats)}\0`);
    }
  }
  return hash.digest('base64url');
}
