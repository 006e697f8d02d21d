import { buffer } from 'node:stream/consumers';
import { gzipSync } from 'node:zlib';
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
