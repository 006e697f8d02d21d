import { readdirSync, readFileSync } from 'node:fs';
import path from 'node:path';
import { zipOfEntries } from '../support/archives.js';

/** An archive whose one file holds `text`. */
export function archiveOf(text) {
  return zipOfEntries([
    { name: 'META-INF/MANIFEST.MF', content: 'Bundle-SymbolicName: shop.cart\n' },
    { name: 'lib/a.txt', content: text },
  ]);
}

/** Stages a revision, and gives a record of it to commit. */
export async function staged(store, id, text = `bundle ${id}`) {
  const { revision } = await store.stage(archiveOf(text), `bundle-${id}`);
  return { id, location: `bundle-${id}`, revision, startLevel: 1, autostart: 'stopped', lastModified: 1 };
}

export function textOf({ root }) {
  return readFileSync(path.join(root, 'lib/a.txt'), 'utf8');
}

/** `{ id: text }` of the committed bundles. */
export function contentsOf(store) {
  return Object.fromEntries([...store.bundles].map(({ id, revision }) => [id, textOf(revision)]));
}

export function partOf(folder, ...names) {
  return path.join(folder, 'keelson-store', ...names);
}

export function revisionsIn(folder) {
  return readdirSync(partOf(folder, 'revisions'));
}
