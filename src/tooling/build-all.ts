import path from 'node:path';
import { KeelsonError } from '../model/errors.js';
import { buildBundle, writeArchive, type BuildOptions, type BuiltBundle } from './build.js';
import { packDeploymentPackage } from './deployment-package.js';
import { shown } from './problems.js';
import { isFolder } from './project.js';
import { inBuildOrder, membersOf } from './workspace.js';

export interface WrittenBundle extends BuiltBundle {
  /** The archive's absolute path. */
  readonly output: string;
}

/**
 * Builds a bundle, or each bundle of a workspace, and writes the archives once all have been built. `output` is an
 * archive, a deployment package (`.dp`) or a folder; by default it is `dist` in `folder`.
 */
export async function buildAll(folder: string, options: BuildOptions = {}): Promise<WrittenBundle[]> {
  const members = membersOf(folder);
  const output = path.resolve(options.output ?? path.join(folder, 'dist'));
  const isFile = !isFolder(output) && !/[/\\]$/.test(options.output ?? '') && /\.[a-z]\w*$/i.test(output);
  const isPackage = isFile && /\.dp$/i.test(output);
  const isArchive = isFile && !isPackage;
  if (isArchive && members) {
    throw new KeelsonError(
      'BUILD_OUTPUT',
      `${shown(path.resolve(folder))} is a workspace of several bundles, so the output is a folder or a .dp, not ${shown(output)}.`,
    );
  }
  if (isArchive) return [{ ...(await buildBundle(folder, { ...options, output })), output }];

  const built = await buildEach(members ? inBuildOrder(members) : [folder], options);
  const written = isPackage
    ? [{ ...(await packDeploymentPackage(folder, built)), output }]
    : [...built].map(([name, bundle]) => ({ ...bundle, output: path.join(output, name) }));
  for (const bundle of written) writeArchive(bundle.output, bundle.bytes);
  return written;
}

/** By file name. With no version in that, the next build replaces this one in a deploy folder. */
async function buildEach(
  folders: readonly string[],
  options: BuildOptions,
): Promise<Map<string, BuiltBundle>> {
  const all: BuiltBundle[] = [];
  for (const folder of folders) all.push(await buildBundle(folder, { ...options, output: undefined }));
  const named = new Map<string, BuiltBundle>();
  for (const [index, built] of all.entries()) {
    const { symbolicName, version } = built;
    const hasNamesake = all.some((other) => other.symbolicName === symbolicName && other.version !== version);
    const stem = hasNamesake ? `${symbolicName}-${version.split('.')[0]}` : symbolicName;
    const name = `${stem.replace(/^@/, '').replace(/[^\p{L}\p{N}._-]/gu, '-')}.${options.format ?? 'jar'}`;
    if (named.has(name)) {
      throw new KeelsonError(
        'BUILD_OUTPUT',
        `${shown(folders[index]!)} and another bundle would both be written to ${name}. Rename one, or build each with its own -o.`,
      );
    }
    named.set(name, built);
  }
  return named;
}
