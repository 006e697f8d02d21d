import { codeOf } from '../../model/errors.js';
import { Version } from '../../model/version.js';
import { isValidName } from '../../model/wiring-headers.js';
import type { BundleFiles } from '../bundle-files.js';
import { PACKAGE_JSON } from '../entries.js';
import { parsePackageJson } from '../package-json.js';
import { DESCRIPTOR_FOLDER } from '../survey.js';

export interface OwnPackage {
  /** That of its package.json. */
  readonly version: Version | undefined;
  /** A folder with only folders in it. */
  readonly isEmpty: boolean;
}

/** The packages that a bundle has a copy of: its dotted folders, its node_modules, and itself. */
export function packagesIn(files: BundleFiles): Map<string, OwnPackage> {
  const packages = new Map<string, OwnPackage>();
  const isNpm = files.has(PACKAGE_JSON);

  function addFolders(parent: string): void {
    for (const name of files.folders(parent)) {
      if (name === 'node_modules' || name.includes('.') || DESCRIPTOR_FOLDER.test(name)) continue;
      const folder = parent + name;
      // An npm package's lib/ or config/ is no package, and must not pass for the one on npm.
      if (parent || !isNpm) {
        const isEmpty = files.folders(folder).length === files.list(folder).length;
        packages.set(folder.replaceAll('/', '.'), { version: factsOf(files, `${folder}/`).version, isEmpty });
      }
      addFolders(`${folder}/`);
    }
  }

  addFolders('');
  const embedded = files
    .list('node_modules')
    .flatMap((name) =>
      name.startsWith('@') ? files.list(`node_modules/${name}`).map((each) => `${name}/${each}`) : name,
    )
    .filter((name) => files.list(`node_modules/${name}`).length > 0);
  for (const name of embedded)
    packages.set(name, { version: factsOf(files, `node_modules/${name}/`).version, isEmpty: false });
  const { name, version } = factsOf(files, '');
  if (typeof name === 'string') packages.set(name, { version, isEmpty: false });
  return new Map([...packages].filter(([each]) => isValidName(each) && each !== 'keelson'));
}

function factsOf(files: BundleFiles, prefix: string): { name?: unknown; version?: Version } {
  const bytes = files.read(prefix + PACKAGE_JSON);
  try {
    const { name, version } = bytes
      ? parsePackageJson(bytes, prefix + PACKAGE_JSON)
      : ({} as Record<string, unknown>);
    return { name, version: typeof version === 'string' ? Version.tryParse(version) : undefined };
  } catch (error) {
    // The loader reports a bad package.json if that package is ever used.
    if (codeOf(error) === 'MANIFEST_INVALID') return {};
    throw error;
  }
}
