import type { LogEntry } from 'keelson/api';
import pino from 'pino';

/** JSON lines in pino's format, in which `name` is the bundle's symbolic name. */
export function pinoOutput(): (entry: LogEntry) => void {
  const logger = pino(
    // An entry has been filtered by level, and brings its time and its error as plain data.
    { level: 'debug', timestamp: false, serializers: { err: (error: unknown) => error } },
    { write: (line) => console.log(line.trimEnd()) },
  );
  return ({ level, time, bundle, message, error }) => {
    const fields = { time, name: bundle.symbolicName, bundleId: bundle.id, bundleVersion: bundle.version };
    logger[level]({ ...fields, err: error && { type: error.name, ...error } }, message);
  };
}
