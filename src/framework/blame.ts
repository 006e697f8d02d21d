import path from 'node:path';
import { pathToFileURL } from 'node:url';
import { KEELSON_CODE } from '../loader/host-modules.js';
import { KeelsonError } from '../model/errors.js';
import type { Ledger } from './leftovers.js';

const FRAME_IN_A_FILE = /^\s+at .*?(?:file:\/\/|[( ](?:\/|[a-z]:\\)|\[(?:eval|stdin)\]|REPL)/i;

/**
 * Whose failure an uncaught error is: a revision's, the host's, or `unknown` if it shows no trace of anyone's
 * code. `origin` is the revision whose timer or handle it came out of.
 */
export function blame(
  thrown: unknown,
  origin: Ledger | undefined,
  ledgers: readonly Ledger[],
): Ledger | 'host' | 'unknown' {
  const frames = framesOf(thrown);
  // After a refresh or a rollback, the same files have been loaded more than once. The newest is the likeliest.
  const likeliest = [...(origin ? [origin] : []), ...ledgers.toReversed()];
  const places = likeliest.map((ledger) => ({ ledger, prefixes: ledger.owner.roots.flatMap(spellingsOf) }));
  const suspects = frames.flatMap(
    (frame) => places.find(({ prefixes }) => prefixes.some((prefix) => frame.includes(prefix)))?.ledger ?? [],
  );
  if (origin) suspects.push(origin);
  // A coded error is a refusal, so the fault lies with the caller that did not expect it.
  if (thrown instanceof KeelsonError) suspects.reverse();
  const culprit = suspects.find(({ owner }) => !owner.isLibrary) ?? suspects[0];
  if (culprit) return culprit;

  const own = spellingsOf(KEELSON_CODE);
  return frames.some((frame) => !own.some((prefix) => frame.includes(prefix))) ? 'host' : 'unknown';
}

/** The innermost first, and without Node's own. */
function framesOf(thrown: unknown): string[] {
  try {
    const { stack, message } = Object(thrown) as { stack?: unknown; message?: unknown };
    if (typeof stack !== 'string') return [];
    // A message may quote another error's stack.
    const trace = typeof message === 'string' ? stack.replace(message, '') : stack;
    return trace.split('\n').filter((line) => FRAME_IN_A_FILE.test(line));
  } catch {
    // A value whose getters throw has no stack to go by.
    return [];
  }
}

/** Stacks name CommonJS files by path and ES modules by URL. */
function spellingsOf(folder: string): string[] {
  const prefix = path.join(folder, path.sep);
  return [prefix, pathToFileURL(prefix).href];
}
