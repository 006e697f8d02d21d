// The published packages in the checkout's node_modules, as material for bundles.
import { existsSync, readdirSync, readFileSync } from 'node:fs';
import path from 'node:path';
import { fileURLToPath } from 'node:url';

const CHECKOUT = path.resolve(fileURLToPath(new URL('../..', import.meta.url)));
/** Nothing loads these, and they are most of the files. */
const UNUSED = /\.(?:[cm]?ts|flow|map|md)$|^(?:node_modules|tests?)$/;

function find(name, from) {
  const folder = path.join(from, 'node_modules', name);
  if (existsSync(path.join(folder, 'package.json'))) return folder;
  return from === CHECKOUT ? undefined : find(name, path.dirname(from));
}

function* filesIn(folder, prefix = '') {
  for (const entry of readdirSync(path.join(folder, prefix), { withFileTypes: true })) {
    const name = prefix + entry.name;
    if (UNUSED.test(entry.name) && !(prefix && entry.isDirectory())) continue;
    if (entry.isDirectory()) yield* filesIn(folder, `${name}/`);
    else yield [name, readFileSync(path.join(folder, name))];
  }
}

/** These packages and all that they depend on. `place` is a package's folder, from the checkout. */
export function installedPackages(names) {
  const folders = new Set(names.map((name) => find(name, CHECKOUT)));
  const packages = [];
  for (const folder of folders) {
    const json = JSON.parse(readFileSync(path.join(folder, 'package.json'), 'utf8'));
    packages.push({
      json,
      place: path.relative(CHECKOUT, folder),
      files: Object.fromEntries(filesIn(folder)),
    });
    for (const name of Object.keys({ ...json.dependencies, ...json.optionalDependencies })) {
      const found = find(name, folder);
      if (found) folders.add(found);
    }
  }
  return packages;
}

export function under(folder, files) {
  return Object.fromEntries(Object.entries(files).map(([name, content]) => [`${folder}/${name}`, content]));
}
