import { corruptError, unsupportedError, type Reading } from './errors.js';

/** A file with such a name is meant as a bundle, whatever its content turns out to be. */
export const ARCHIVE_NAME = /\.(?:jar|war|zip|tgz|tar|tar\.gz)$/i;

const OTHER_FORMATS: readonly (readonly [start: string, what: string])[] = [
  ['BZh', 'compressed with bzip2'],
  ['\xfd7zXZ', 'compressed with xz'],
  ['\x28\xb5\x2f\xfd', 'compressed with Zstandard'],
  ['7z\xbc\xaf', 'a 7z archive'],
  ['Rar!', 'a RAR archive'],
  ['\xca\xfe\xba\xbe', 'a Java class, and Keelson runs JavaScript'],
  ['version https://git-lfs', 'a Git LFS pointer, not the file itself'],
  ['<', 'a web page or XML'],
];

export function isTar(bytes: Buffer): boolean {
  // The oldest format has no magic, only the octal checksum.
  return (
    bytes.toString('latin1', 257, 262) === 'ustar' ||
    /^[ 0-7]{6}\0 $/.test(bytes.toString('latin1', 148, 156))
  );
}

/** Tells the kind of archive by its content, since names are often wrong or missing. */
export function formatOf(bytes: Buffer, reading: Reading): 'zip' | 'tar' | 'tgz' {
  const start = bytes.toString('latin1', 0, 32);
  if (start.startsWith('PK\x03\x04') || start.startsWith('PK\x05\x06')) return 'zip';
  if (start.startsWith('\x1f\x8b')) return 'tgz';
  if (isTar(bytes)) return 'tar';
  if (bytes.length === 0) throw corruptError(reading, 'it is empty');
  const other = OTHER_FORMATS.find(([magic]) => start.startsWith(magic))?.[1];
  throw unsupportedError(
    reading,
    `it is ${other ?? 'not an archive, or its start is damaged'}. A bundle is a zip, jar, tar or tgz file, or a folder.`,
  );
}

/** Whether these first bytes are those of an archive that a bundle can be. */
export function isArchive(bytes: Buffer): boolean {
  const start = bytes.toString('latin1', 0, 4);
  return start === 'PK\x03\x04' || start === 'PK\x05\x06' || start.startsWith('\x1f\x8b') || isTar(bytes);
}
