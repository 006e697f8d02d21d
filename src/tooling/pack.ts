// Archives that depend only on their files' names and contents: fixed order, times and modes.
import { buffer } from 'node:stream/consumers';
import { gzipSync } from 'node:zlib';
import { MANIFEST } from '../archive/entries.js';

export type ArchiveFormat = 'jar' | 'tgz';
export type Files = ReadonlyMap<string, Uint8Array>;

const GZIP_SYSTEM_BYTE = 9;
const UNKNOWN_SYSTEM = 255;

export async function pack(files: Files, format: ArchiveFormat): Promise<Buffer> {
  // Java's tools look for the manifest only at the start.
  const names = [...files.keys()].sort().sort((a, b) => Number(b === MANIFEST) - Number(a === MANIFEST));
  const entries = names.map((name) => {
    const content = Buffer.from(files.get(name)!);
    return { name, content, mode: isProgram(content) ? 0o755 : 0o644 };
  });
  if (format === 'jar') {
    const { ZipFile } = await import('yazl');
    const zip = new ZipFile();
    // A zip holds local time, so this gives the same bytes in every time zone.
    const mtime = new Date(2000, 0, 1, 12);
    for (const { name, content, mode } of entries) {
      zip.addBuffer(content, name, { mtime, mode: 0o100000 | mode, forceDosTimestamp: true });
    }
    zip.end();
    return buffer(zip.outputStream);
  }
  const tar = (await import('tar-stream')).pack();
  const mtime = new Date(Date.UTC(2000, 0, 1, 12));
  for (const { name, content, mode } of entries) tar.entry({ name: `package/${name}`, mode, mtime }, content);
  tar.finalize();
  const bytes = gzipSync(await buffer(tar as AsyncIterable<Uint8Array>));
  bytes[GZIP_SYSTEM_BYTE] = UNKNOWN_SYSTEM;
  return bytes;
}

/** By content (a script, ELF or Mach-O), since Windows has no mode to go by. */
function isProgram(content: Buffer): boolean {
  return /^(?:2321|7f454c46|cffaedfe|cafebabe)/.test(content.toString('hex', 0, 4));
}
