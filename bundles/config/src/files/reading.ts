// What deployed files and deployment packages have in common.
import path from 'node:path';
import { KeelsonError, type BundleContext } from 'keelson';
import type { ConfigurationProperties } from 'keelson/api';
import { readUserText, refusalIn } from '../../../shared/user-files.js';
import type { Configurations } from '../configurations.js';
import { digestOf, type Origin } from '../store.js';
import { copyProperties } from '../values.js';
import type { Properties } from './parse.js';

/** Starts the origin of a deployment package's configurations, where that of others is a file's path. */
export const PACKAGE_ORIGIN = 'osgi-dp:';

const SUFFIX = /\.(?:(?:cfg\.)?json|cfg|config)$/i;

export function stemOf(file: string): string {
  // macOS may hand out a name decomposed.
  return path.basename(file).replace(SUFFIX, '').normalize();
}

/** The configurations in a file, by name. */
export async function readConfigurationFile(
  context: BundleContext,
  file: string,
  label: string,
): Promise<ReadonlyMap<string, Properties>> {
  const refuse = refusalIn(label, 'CONFIGURATION_INVALID');
  const text = await readUserText(context, file, refuse);
  const { parseJson, parseProperties } = await import('./parse.js');
  const variables = (name: string): string | undefined => {
    if (!name.startsWith('env:')) return context.getProperty(name);
    return Object.hasOwn(process.env, name.slice(4)) ? process.env[name.slice(4)] : undefined;
  };
  if (/\.json$/i.test(file)) return parseJson(text, stemOf(file), variables, refuse);
  return new Map([[stemOf(file), parseProperties(text, /\.config$/i.test(file), variables, refuse)]]);
}

/** Those of `wanted` that `file` did not already say. Everything is checked before anything changes. */
export function changesFrom(
  configurations: Configurations,
  file: string,
  wanted: ReadonlyMap<string, Properties>,
  isGone: (file: string) => boolean,
): { pid: string; properties: ConfigurationProperties; origin: Origin }[] {
  return [...wanted].flatMap(([pid, given]) => {
    const properties = copyProperties(pid, given);
    const digest = digestOf(Object.entries(properties).sort(([left], [right]) => (left < right ? -1 : 1)));
    const before = configurations.get(pid)?.origin;
    if (before?.file === file && before.digest === digest) return [];
    if (before && before.file !== file && !isGone(before.file)) {
      throw new KeelsonError(
        'CONFIGURATION_CONFLICT',
        `${file} is not used: the configuration ${pid} comes from ${before.file}. Delete one and save the other again.`,
      );
    }
    configurations.check(pid, properties, file);
    return { pid, properties, origin: { file, digest } };
  });
}
