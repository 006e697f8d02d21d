import path from 'node:path';
import { KeelsonError } from '../model/errors.js';
import { buildBundle, writeArchive, type BuildOptions, type BuiltBundle } from './build.js';
import { shown } from './problems.js';
import { isFolder } from './project.js';
import { inBuildOrder, membersOf } from './workspace.js';

export interface WrittenBundle extends BuiltBundle {
  /** The archive's absolute path. */
  readonly output: string;
}

/**
 * Builds a bundle, or each bundle of a workspace, and writes the archives once all have been built. `output` is an
 * archive or a folder; by default it is `dist` in `folder`.
 */
export async function buildAll(folder: string, options: BuildOptions = {}): Promise<WrittenBundle[]> {
  const members = membersOf(folder);
  const output = path.resolve(options.output ?? path.join(folder, 'dist'));
  const isArchive = !isFolder(output) && !/[/\\]$/.test(options.output ?? '') && /\.[a-z]\w*$/i.test(output);
  if (isArchive && members) {
    throw new KeelsonError(
      'BUILD_OUTPUT',
      `${shown(path.resolve(folder))} is a workspace of several bundles, so the output is a folder, not ${shown(output)}.`,
    );
  }
  if (isArchive) return [{ ...(await buildBundle(folder, { ...options, output })), output }];

  const written = new Map<string, WrittenBundle>();
  for (const member of members ? inBuildOrder(members) : [folder]) {
    const built = await buildBundle(member, { ...options, output: undefined });
    // With no version in the name, the next build replaces this one in a deploy folder.
    const name = built.symbolicName.replace(/^@/, '').replace(/[^\p{L}\p{N}._-]/gu, '-');
    const file = path.join(output, `${name}.${options.format ?? 'jar'}`);
    if (written.has(file)) {
      throw new KeelsonError(
        'BUILD_OUTPUT',
        `${shown(member)} and another bundle would both be written to ${shown(file)}. Rename one, or build each with its own -o.`,
      );
    }
    written.set(file, { ...built, output: file });
  }
  for (const [file, { bytes }] of written) writeArchive(file, bytes);
  return [...written.values()];
}
