import { existsSync, lstatSync, readdirSync } from 'node:fs';
import path from 'node:path';
import type { Inventory } from '../archive/unpacker.js';
import { codeOf, messageOf } from '../model/errors.js';

/** Looks at every file's size. Files that a bundle has added beside its own do not count as damage. */
export function findDamage(root: string, expected: Inventory): string | undefined {
  try {
    const { files, bytes } = takeInventory(root);
    if (files < expected.files)
      return `${expected.files - files} of its ${expected.files} files in ${root} are missing`;
    if (bytes < expected.bytes) return `its files in ${root} have ${bytes} bytes, not ${expected.bytes}`;
    return undefined;
  } catch (error) {
    if (codeOf(error) === 'ENOENT') return `its folder ${root} is missing`;
    return `its files cannot be read (${messageOf(error)})`;
  }
}

/** One or two system calls: nearly every intact revision has one of these, and an emptied one has neither. */
export function looksIntact(root: string): boolean {
  return existsSync(`${root}/META-INF/MANIFEST.MF`) || existsSync(`${root}/package.json`);
}

function takeInventory(folder: string, total = { files: 0, bytes: 0 }): Inventory {
  for (const entry of readdirSync(folder, { withFileTypes: true })) {
    const child = folder + path.sep + entry.name;
    if (entry.isDirectory()) takeInventory(child, total);
    else if (entry.isFile()) {
      total.files++;
      total.bytes += lstatSync(child).size;
    }
  }
  return total;
}
