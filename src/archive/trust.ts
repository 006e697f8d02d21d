import { readdirSync, statSync } from 'node:fs';
import path from 'node:path';
import { messageOf } from '../model/errors.js';
import type { TrustStore } from '../model/security.js';
import { fingerprintOf, isSignerName, keyError, parsePublicKeys, readKeyFile } from './keys.js';

const KEY_FILE = /^[^.#].*\.(?:pub|pem|key)$/i;

/** Reads a folder of public keys, or one such file. A file's name without its suffix is the signer's. */
export function readTrustStore(place: string): TrustStore {
  const trust = new Map<string, string>();
  for (const file of keyFilesIn(place)) {
    const name = path.parse(file).name.normalize('NFC');
    if (!isSignerName(name))
      throw keyError(file, 'cannot name a signer. Rename it, with letters, digits and . _ - @.');
    for (const key of parsePublicKeys(readKeyFile(file), file)) {
      const other = trust.get(fingerprintOf(key)) ?? name;
      if (other !== name) throw keyError(file, `has the same key as the signer ${other}. Keep one of them.`);
      trust.set(fingerprintOf(key), name);
    }
  }
  return trust;
}

function keyFilesIn(place: string): string[] {
  try {
    if (!statSync(place).isDirectory()) return [place];
    return readdirSync(place)
      .filter((name) => KEY_FILE.test(name))
      .sort()
      .map((name) => path.join(place, name));
  } catch (cause) {
    throw keyError(`The trust store ${place}`, `cannot be read: ${messageOf(cause)}.`);
  }
}
