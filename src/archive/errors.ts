import { KeelsonError, codeOf, messageOf, quote } from '../model/errors.js';
import type { Limits } from '../model/limits.js';

/** What every step of reading a source needs: its name for messages, and its bounds. */
export interface Reading {
  readonly label: string;
  readonly limits: Limits;
}

const EXCESS = {
  archiveSize: ['the archive has more than # bytes', 'keelson.limit.archive.size'],
  unpackedSize: ['it unpacks to more than # bytes', 'keelson.limit.unpacked.size'],
  entries: ['it has more than # files, folders and links', 'keelson.limit.entries'],
  descriptorSize: ['it has more than # bytes', 'keelson.limit.descriptor.size'],
} as const;

export function limitError({ label, limits }: Reading, limit: keyof typeof EXCESS): KeelsonError {
  const [phrase, property] = EXCESS[limit];
  const excess = phrase.replace('#', String(limits[limit]));
  return new KeelsonError(
    'ARCHIVE_TOO_LARGE',
    `${label} is too large: ${excess}. Make it smaller, or raise the property ${property}.`,
  );
}

export function checkDescriptorSize({ label, limits }: Reading, name: string, size: number): void {
  if (size > limits.descriptorSize)
    throw limitError({ label: `${name} in ${label}`, limits }, 'descriptorSize');
}

/** `problem` is a phrase, or what a decoder threw. An error that is already ours stays as it is. */
export function corruptError({ label }: Reading, problem: unknown): KeelsonError {
  if (problem instanceof KeelsonError) return problem;
  return new KeelsonError(
    'ARCHIVE_CORRUPT',
    `${label} is damaged or incomplete: ${messageOf(problem).replace(/\.$/, '')}. Copy or build it again.`,
    problem instanceof Error ? { cause: problem } : undefined,
  );
}

export function unreadableError({ label }: Reading, cause: unknown): KeelsonError {
  if (cause instanceof KeelsonError) return cause;
  return new KeelsonError('SOURCE_UNREADABLE', `${label} cannot be read: ${messageOf(cause)}.`, { cause });
}

export function unsafeError({ label }: Reading, name: string, problem: string): KeelsonError {
  return new KeelsonError('ARCHIVE_UNSAFE', `${label} is refused: ${quote(name)} ${problem}`);
}

export function escapingLinkError(reading: Reading, name: string, target: string): KeelsonError {
  return unsafeError(
    reading,
    name,
    `is a link to ${quote(target)}, outside the bundle. Replace the link with a copy, or remove it.`,
  );
}

export function unsupportedError({ label }: Reading, problem: string): KeelsonError {
  return new KeelsonError('ARCHIVE_UNSUPPORTED', `${label} cannot be used as a bundle: ${problem}`);
}

export function isDiskFull(thrown: unknown): boolean {
  return ['ENOSPC', 'EDQUOT', 'EFBIG'].includes(codeOf(thrown) ?? '');
}

/** A failed write. `what` is the start of a sentence, such as "x.jar cannot be unpacked". */
export function writeError(what: string, cause: unknown): KeelsonError {
  if (cause instanceof KeelsonError) return cause;
  if (!isDiskFull(cause)) return new KeelsonError('STORE_FAILED', `${what}: ${messageOf(cause)}.`, { cause });
  return new KeelsonError(
    'STORE_FULL',
    `${what}: the disk is full or a quota is reached (${codeOf(cause)}). Free some space and try again.`,
    { cause },
  );
}
