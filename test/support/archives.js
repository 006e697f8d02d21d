import { buffer } from 'node:stream/consumers';
import { crc32, deflateRawSync, gzipSync } from 'node:zlib';
import tar from 'tar-stream';
import yazl from 'yazl';
import { toBytes } from './folders.js';

export function manifestText(headers) {
  return Object.entries(headers)
    .map(([name, value]) => `${name}: ${value}\n`)
    .join('');
}

export function zipBytes(files) {
  const zip = new yazl.ZipFile();
  for (const [name, content] of Object.entries(files)) {
    zip.addBuffer(toBytes(content), name, { mtime: new Date(2020, 0, 1) });
  }
  zip.end();
  return buffer(zip.outputStream);
}

export function tarBytes(files) {
  const pack = tar.pack();
  for (const [name, content] of Object.entries(files))
    pack.entry({ name, mtime: new Date(0) }, toBytes(content));
  pack.finalize();
  return buffer(pack);
}

export async function tgzBytes(files) {
  return gzipSync(await tarBytes(files));
}

/** A jar with these manifest headers and files. */
export function jarBytes(headers, files = {}) {
  return zipBytes({ 'META-INF/MANIFEST.MF': manifestText(headers), ...files });
}

/** A tar of entries as tar-stream takes them, such as `{ name, type, linkname, content }`. */
export function tarOfEntries(entries) {
  const pack = tar.pack();
  for (const { content = '', ...header } of entries) {
    pack.entry({ mtime: new Date(0), ...header }, toBytes(content));
  }
  pack.finalize();
  return buffer(pack);
}

/**
 * A zip of `{ name, content, mode, flags, method, size }` entries, with names and claims that no
 * careful writer allows. A name is text or bytes.
 */
export function zipOfEntries(entries) {
  const [locals, directory] = [[], []];
  let offset = 0;
  for (const { name, content = '', mode = 0, flags = 0, method = 0, size } of entries) {
    const [nameBytes, plain] = [Buffer.from(name), toBytes(content)];
    const data = method === 8 ? deflateRawSync(plain) : plain;
    const sizes = u32(crc32(plain), data.length, size ?? plain.length);
    const shared = [u16(20, flags, method, 0, 33), sizes, u16(nameBytes.length, 0)];
    locals.push(Buffer.concat([u32(0x04034b50), ...shared, nameBytes, data]));
    directory.push(u32(0x02014b50), u16(0x314), ...shared, u16(0, 0, 0), u32(mode << 16, offset), nameBytes);
    offset += locals.at(-1).length;
  }
  const central = Buffer.concat(directory);
  const count = entries.length;
  const end = [u32(0x06054b50), u16(0, 0, count, count), u32(central.length, offset), u16(0)];
  return Buffer.concat([...locals, central, ...end]);
}

function u16(...values) {
  return Buffer.from(values.flatMap((value) => [value, value >>> 8]));
}

function u32(...values) {
  return u16(...values.flatMap((value) => [value, value >>> 16]));
}
