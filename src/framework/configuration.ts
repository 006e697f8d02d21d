import { randomUUID } from 'node:crypto';
import path from 'node:path';
import { KeelsonError, quote } from '../model/errors.js';
import {
  DEFAULT_LIMITS,
  MAX_TIMER_DELAY,
  MAX_NESTING,
  NESTING_RANGE,
  NESTING_VARIABLE,
  type Limits,
} from '../model/limits.js';
import { POLICY_PROPERTY, TRUST_PROPERTY } from '../model/security.js';

export interface FrameworkOptions {
  /** The folder in which bundles and their states are kept. Without one, a temporary folder is used. */
  readonly storage?: string | undefined;
  readonly properties?: Readonly<Record<string, string | number | boolean | undefined>> | undefined;
}

/** The framework's options, checked. */
export interface Configuration {
  readonly properties: ReadonlyMap<string, string>;
  readonly storage: string | undefined;
  readonly clean: boolean;
  readonly beginningStartLevel: number;
  readonly activatorTimeout: number;
  /** Under containment, this many uncaught errors within `failureWindow` ms stop a bundle. 0 never does. */
  readonly failureLimit: number;
  readonly failureWindow: number;
  /** How many asynchronous operations a second are traced to the code that began them. */
  readonly failureTraces: number;
  readonly limits: Limits;
  readonly policyFile: string | undefined;
  readonly trustStore: string | undefined;
  /** Where the packages that the host shares are looked for. */
  readonly hostFolders: readonly string[];
}

export function readConfiguration(options: FrameworkOptions): Configuration {
  const properties = new Map([
    ['org.osgi.framework.vendor', 'Keelson'],
    ['org.osgi.framework.version', '1.10'],
    ['org.osgi.framework.os.name', process.platform],
    ['org.osgi.framework.processor', process.arch],
  ]);
  for (const [key, value] of Object.entries(options.properties ?? {})) {
    if (value !== undefined) properties.set(key, String(value));
  }
  properties.set('org.osgi.framework.uuid', randomUUID());

  const wholeNumber = wholeNumberProperty.bind(undefined, properties);

  const clean = properties.get('org.osgi.framework.storage.clean')?.trim() ?? 'none';
  if (!['onFirstInit', 'none', ''].includes(clean)) {
    throw invalid('org.osgi.framework.storage.clean', clean, 'onFirstInit or none');
  }
  const storage: unknown = options.storage ?? properties.get('org.osgi.framework.storage');
  if (storage !== undefined && (typeof storage !== 'string' || storage === '')) {
    throw new KeelsonError(
      'PROPERTY_INVALID',
      "The storage is a folder's path. Leave it out for a temporary one.",
    );
  }
  const nesting = process.env[NESTING_VARIABLE];
  if (nesting && Number(nesting) !== MAX_NESTING)
    throw invalid(
      NESTING_VARIABLE,
      nesting,
      `a whole number from ${NESTING_RANGE.join(' to ')}, set before Keelson is loaded`,
    );
  const hostFolder = properties.get('keelson.host.folder');
  const programFolder = path.dirname(process.argv[1] ?? '.');

  return {
    properties,
    storage,
    clean: clean === 'onFirstInit',
    beginningStartLevel: wholeNumber('org.osgi.framework.startlevel.beginning', 1, 1),
    activatorTimeout: wholeNumber('keelson.activator.timeout', 60_000, 0, MAX_TIMER_DELAY),
    failureLimit: wholeNumber('keelson.failure.limit', 5, 0),
    failureWindow: wholeNumber('keelson.failure.window', 60_000, 1),
    failureTraces: wholeNumber('keelson.failure.traces', 1000, 0),
    limits: {
      archiveSize: wholeNumber('keelson.limit.archive.size', DEFAULT_LIMITS.archiveSize, 1),
      unpackedSize: wholeNumber('keelson.limit.unpacked.size', DEFAULT_LIMITS.unpackedSize, 1),
      entries: wholeNumber('keelson.limit.entries', DEFAULT_LIMITS.entries, 1),
      descriptorSize: wholeNumber('keelson.limit.descriptor.size', DEFAULT_LIMITS.descriptorSize, 1),
      downloadTime: wholeNumber(
        'keelson.limit.download.time',
        DEFAULT_LIMITS.downloadTime,
        1,
        MAX_TIMER_DELAY,
      ),
    },
    policyFile: properties.get(POLICY_PROPERTY) || undefined,
    trustStore: properties.get(TRUST_PROPERTY) || undefined,
    hostFolders: [...(hostFolder ? [hostFolder] : []), programFolder, '.'].map((folder) =>
      path.resolve(folder),
    ),
  };
}

export function wholeNumberProperty(
  properties: Configuration['properties'],
  key: string,
  fallback: number,
  least: number,
  most = Number.MAX_SAFE_INTEGER,
): number {
  const text = properties.get(key)?.trim();
  if (text === undefined) return fallback;
  if (/^\d+$/.test(text) && Number(text) >= least && Number(text) <= most) return Number(text);
  throw invalid(key, text, `a whole number from ${least} to ${most}`);
}

export function booleanProperty(
  properties: Configuration['properties'],
  key: string,
  fallback: boolean,
): boolean {
  const text = properties.get(key)?.trim().toLowerCase() ?? String(fallback);
  if (text === 'true' || text === 'false') return text === 'true';
  throw invalid(key, text, 'true or false');
}

function invalid(key: string, value: string, expected: string): KeelsonError {
  return new KeelsonError(
    'PROPERTY_INVALID',
    `The property ${key} is ${quote(value)}, but must be ${expected}.`,
  );
}
