// The log as someone who edits a bundle wants it: without life-cycle events.
import { formatLogEntry, LogReaderService, type LogEntry } from '../api/log.js';
import type { BundleContext } from '../model/contract.js';
import { ServiceTracker } from '../services/service-tracker.js';

const ROUTINE = /^(?:Bundle|Service|Framework)Event [A-Z_]+\b/;

/** Says the entries so far, and those to come. */
export function showLog(context: BundleContext, say: (text: string) => void): void {
  let last = 0;
  const show = (entry: LogEntry): void => {
    if (entry.sequence <= last || (!entry.error && ROUTINE.test(entry.message))) return;
    last = entry.sequence;
    say(formatLogEntry(entry));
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
