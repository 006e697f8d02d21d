// The log as someone who edits a bundle wants it: without life-cycle events, and without Keelson's own frames.
import { pathToFileURL } from 'node:url';
import { formatLogEntry, LogReaderService, type LogEntry, type LoggedError } from '../api/log.js';
import { KEELSON_FOLDER } from '../loader/host-modules.js';
import type { BundleContext } from '../model/contract.js';
import { ServiceTracker } from '../services/service-tracker.js';

const ROUTINE = /^(?:Bundle|Service|Framework)Event [A-Z_]+\b/;
const OWN_CODE = `${pathToFileURL(KEELSON_FOLDER).href}/dist/`;

/** Says the entries so far, and those to come. */
export function showLog(context: BundleContext, say: (text: string) => void): void {
  let last = 0;
  const show = (entry: LogEntry): void => {
    if (entry.sequence <= last || (!entry.error && ROUTINE.test(entry.message))) return;
    last = entry.sequence;
    say(formatLogEntry({ ...entry, error: essenceOf(entry.error) }));
  };
  const readers = new ServiceTracker(context, LogReaderService, {
    addingService(reference) {
      const reader = context.getService(reference);
      reader?.getLog().reverse().forEach(show);
      reader?.addLogListener(show);
      return reader;
    },
  });
  readers.open();
  context.addFrameworkListener(({ error }) => error && readers.size === 0 && say(error.message));
}

function essenceOf(error: LoggedError | undefined): LoggedError | undefined {
  if (!error) return undefined;
  const lines = (error.stack ?? '').split('\n');
  const isFrame = (line: string): boolean => /^\s+at /.test(line);
  const kept = lines.filter(
    (line) => !isFrame(line) || !(line.includes(OWN_CODE) || /node:|<anonymous>\)|\(index \d+\)/.test(line)),
  );
  const cause = essenceOf(error.cause);
  // With no frames left, one of Keelson's own errors only repeats the entry's message.
  if (error.name === 'KeelsonError' && !kept.some(isFrame)) return cause;
  return { ...error, stack: kept.join('\n'), cause };
}
