import { existsSync, readdirSync, readFileSync, statSync } from 'node:fs';
import path from 'node:path';
import { KeelsonError, codeOf, quote } from '../model/errors.js';
import { limitError, type Reading } from './errors.js';

/** Reads the descriptors of an unpacked bundle. Names have `/` between their parts. */
export class BundleFiles {
  readonly label: string;
  readonly #root: string;
  readonly #reading: Reading;

  constructor(root: string, reading: Reading) {
    this.label = reading.label;
    this.#root = root;
    this.#reading = reading;
  }

  has(name: string): boolean {
    return existsSync(path.join(this.#root, name));
  }

  /** The names in a folder, sorted; none if there is no such folder. */
  list(folder: string): string[] {
    return unlessMissing(() => readdirSync(path.join(this.#root, folder)).sort()) ?? [];
  }

  /** The real name of a file, whatever the letter case of the last part of `name`. */
  find(name: string): string | undefined {
    if (this.has(name)) return name;
    const { dir, base } = path.posix.parse(name);
    const matches = this.list(dir)
      .filter((child) => child.toLowerCase() === base.toLowerCase())
      .map((child) => path.posix.join(dir, child));
    if (matches.length < 2) return matches[0];
    throw new KeelsonError(
      'ARCHIVE_DUPLICATE',
      `${this.label} holds ${matches.map(quote).join(' and ')}. Keep one of them.`,
    );
  }

  /** A file's bytes, within the limit for descriptors; nothing if there is no such file. */
  read(name: string): Buffer | undefined {
    const file = path.join(this.#root, name);
    const stats = unlessMissing(() => statSync(file, { throwIfNoEntry: false }));
    if (!stats?.isFile()) return undefined;
    if (stats.size > this.#reading.limits.descriptorSize) {
      throw limitError({ ...this.#reading, label: `${name} in ${this.label}` }, 'descriptorSize');
    }
    return readFileSync(file);
  }
}

function unlessMissing<T>(read: () => T): T | undefined {
  try {
    return read();
  } catch (error) {
    if (['ENOENT', 'ENOTDIR', 'ELOOP'].includes(codeOf(error) ?? '')) return undefined;
    throw error;
  }
}
