import { isUtf8 } from 'node:buffer';
import { crc32, createInflateRaw, inflateRawSync } from 'node:zlib';
import yauzl from 'yauzl';
import { messageOf, quote } from '../model/errors.js';
import { MAX_NAME_LENGTH, PIECE, slices, type Entry } from './entries.js';
import { corruptError, limitError, unsafeError, unsupportedError, type Reading } from './errors.js';

const UTF8_FLAG = 0x800;
const UNICODE_PATH_FIELD = 0x7075;
const TYPE_MASK = 0o170000;
const LINK_TYPE = 0o120000;

export async function* zipEntries(bytes: Buffer, reading: Reading): AsyncGenerator<Entry> {
  try {
    const zip = await yauzl.fromBufferPromise(bytes, { decodeStrings: false });
    if (zip.entryCount > reading.limits.entries) throw limitError(reading, 'entries');
    for await (const entry of zip.eachEntry()) {
      const name = nameOf(entry);
      const mode = entry.externalFileAttributes >>> 16;
      const size = entry.uncompressedSize;
      const content = (): AsyncGenerator<Buffer> => checkedContent(zip, entry, bytes, reading);
      if (/[/\\]$/.test(name)) {
        yield { kind: 'folder', name };
      } else if (!entry.canDecodeFileData()) {
        const problem = entry.isEncrypted() ? 'is encrypted' : `uses compression ${entry.compressionMethod}`;
        throw unsupportedError(reading, `${quote(name)} ${problem}. Zip it with Deflate and no password.`);
      } else if ((mode & TYPE_MASK) === LINK_TYPE) {
        if (size > MAX_NAME_LENGTH) throw unsafeError(reading, name, 'is a link with too long a target.');
        const pieces: Buffer[] = [];
        for await (const piece of content()) pieces.push(piece);
        yield { kind: 'link', name, target: Buffer.concat(pieces).toString() };
      } else {
        yield { kind: 'file', name, size, executable: (mode & 0o100) !== 0, content };
      }
    }
  } catch (cause) {
    throw corruptError(reading, cause);
  }
}

function nameOf({ generalPurposeBitFlag, fileNameRaw, extraFields }: yauzl.Entry): string {
  // Finder and Info-ZIP write UTF-8 without saying so; other bytes are in the format's own code page 437.
  const isText = isUtf8(fileNameRaw);
  if (isText && !extraFields.some(({ id }) => id === UNICODE_PATH_FIELD)) return fileNameRaw.toString();
  const flags = isText ? UTF8_FLAG : generalPurposeBitFlag;
  return yauzl.getFileNameLowLevel(flags, fileNameRaw, extraFields, true);
}

/** yauzl checks no CRC, and its streams cost more than a small file does. */
async function* checkedContent(
  zip: yauzl.ZipFile,
  entry: yauzl.Entry,
  bytes: Buffer,
  reading: Reading,
): AsyncGenerator<Buffer> {
  try {
    const { fileDataStart } = await zip.readLocalFileHeaderPromise(entry, { minimal: true });
    let size = 0;
    let checksum = 0;
    for await (const piece of decode(
      entry,
      bytes.subarray(fileDataStart).subarray(0, entry.compressedSize),
    )) {
      size += piece.length;
      if (size > entry.uncompressedSize) break;
      checksum = crc32(piece, checksum);
      yield piece;
    }
    if (size !== entry.uncompressedSize) throw new Error('its size is not the declared one');
    if (checksum !== entry.crc32) throw new Error('its checksum is wrong');
  } catch (cause) {
    throw corruptError(reading, `in ${quote(nameOf(entry))}, ${messageOf(cause)}`);
  }
}

function decode(entry: yauzl.Entry, data: Buffer): Iterable<Buffer> | AsyncIterable<Buffer> {
  if (!entry.isCompressed() || data.length === 0) return slices(data);
  if (entry.uncompressedSize > PIECE) return createInflateRaw({ chunkSize: PIECE }).end(data);
  const chunkSize = Math.max(entry.uncompressedSize + 1, 64);
  return [inflateRawSync(data, { chunkSize, maxOutputLength: chunkSize })];
}
