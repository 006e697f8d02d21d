import { existsSync, readdirSync, readFileSync, readlinkSync } from 'node:fs';
import path from 'node:path';
import { extractBundle } from '../../build/archive/extract.js';
import { DEFAULT_LIMITS } from '../../build/model/limits.js';
import { tempFolder } from '../support/folders.js';

export const MANIFEST = 'META-INF/MANIFEST.MF';
export const HEADERS = 'Bundle-SymbolicName: shop.cart\nBundle-Version: 1.2.3\n';

/** `{ 'a/b.js': text, link: '-> target' }` */
export function filesIn(root, prefix = '') {
  const pairs = readdirSync(path.join(root, prefix), { withFileTypes: true }).flatMap((entry) => {
    const name = prefix + entry.name;
    if (entry.isDirectory()) return Object.entries(filesIn(root, `${name}/`));
    const file = path.join(root, name);
    return [[name, entry.isFile() ? readFileSync(file, 'utf8') : `-> ${readlinkSync(file)}`]];
  });
  return Object.fromEntries(pairs);
}

function optionsOf(limits) {
  return { label: 'cart.jar', limits: { ...DEFAULT_LIMITS, ...limits } };
}

export async function unpack(source, limits) {
  const root = path.join(tempFolder(), 'bundle');
  const extracted = await extractBundle(source, root, optionsOf(limits));
  return { ...extracted, root, files: filesIn(root), headers: extracted.description.headers };
}

const scratch = tempFolder();
let attempts = 0;

/** Asserts that the source is refused with a `code` and a `message`, and that nothing is left of it. */
export async function refused(t, source, { limits, ...expected }, note) {
  const root = path.join(scratch, `bundle-${attempts++}`);
  const attempt = extractBundle(source, root, optionsOf(limits));
  const error = await t.throwsAsync(attempt, { name: 'KeelsonError', ...expected }, note);
  t.false(existsSync(root), note);
  t.deepEqual(
    readdirSync(scratch).filter((name) => !name.startsWith('bundle-')),
    [],
  );
  return error;
}
