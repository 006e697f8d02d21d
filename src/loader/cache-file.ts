// Layout: CRC-32 of all that follows, the length of the index (both uint32 LE), the index as JSON, the parts.
import { mkdirSync, readFileSync } from 'node:fs';
import { rename, rm, writeFile } from 'node:fs/promises';
import path from 'node:path';
import { keelsonVersion } from './own-copy.js';

/** Raise it whenever the layout or the rewritten code changes. */
const FORMAT = 5;
const HEADER_BYTES = 8;

/** Facts as JSON, and byte strings that are not decoded until they are needed. */
export interface CacheEntry<Facts> {
  readonly facts: Facts;
  readonly parts: readonly Buffer[];
}

interface Index<Facts> {
  readonly stamp: string;
  readonly entries: readonly (readonly [key: string, facts: Facts, lengths: readonly number[]])[];
}

/** All that the content depends on. V8's code holds file names, so the folders are part of it. */
function stampOf(roots: readonly string[]): string {
  return [FORMAT, keelsonVersion(), process.version, process.arch, ...roots].join('\n');
}

function checksumOf(bytes: Buffer): number {
  return process.getBuiltinModule('node:zlib').crc32(bytes.subarray(4));
}

/** The file's entries; none if it is missing, damaged, or made by other versions or for other folders. */
export function readCacheFile<Facts>(file: string, roots: readonly string[]): Map<string, CacheEntry<Facts>> {
  const entries = new Map<string, CacheEntry<Facts>>();
  try {
    const bytes = readFileSync(file);
    if (bytes.readUInt32LE(0) !== checksumOf(bytes)) return entries;
    let offset = HEADER_BYTES + bytes.readUInt32LE(4);
    const index = JSON.parse(bytes.toString('utf8', HEADER_BYTES, offset)) as Index<Facts>;
    if (index.stamp !== stampOf(roots)) return entries;
    const next = (length: number): Buffer => bytes.subarray(offset, (offset += length));
    for (const entry of index.entries) entries.set(entry[0], { facts: entry[1], parts: entry[2].map(next) });
    return entries;
  } catch {
    return new Map();
  }
}

/** Replaces the file in one step. It is not synced: the checksum catches what a crash leaves. */
export async function writeCacheFile<Facts>(
  file: string,
  roots: readonly string[],
  entries: ReadonlyMap<string, CacheEntry<Facts>>,
): Promise<void> {
  const index: Index<Facts> = {
    stamp: stampOf(roots),
    entries: [...entries].map(([key, { facts, parts }]) => [key, facts, parts.map(({ length }) => length)]),
  };
  const json = Buffer.from(JSON.stringify(index));
  const allParts = [...entries.values()].flatMap(({ parts }) => parts);
  const bytes = Buffer.concat([Buffer.alloc(HEADER_BYTES), json, ...allParts]);
  bytes.writeUInt32LE(json.length, 4);
  bytes.writeUInt32LE(checksumOf(bytes), 0);

  mkdirSync(path.dirname(file), { recursive: true });
  const temporary = `${file}.${process.pid}-${Math.random().toString(36).slice(2)}.tmp`;
  try {
    await writeFile(temporary, bytes);
    await rename(temporary, file);
  } catch (error) {
    await rm(temporary, { force: true });
    throw error;
  }
}
