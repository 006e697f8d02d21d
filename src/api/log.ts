export { LogEntryCache, type LogEntryFilter } from './log/cache.js';
export { createLogEntry, LOG_LEVELS, type LogEntry, type LogLevel } from './log/entry.js';
export { formatLogEntry } from './log/format.js';
export {
  LoggerAdmin,
  LogReaderService,
  LogService,
  RemoteLogReaderService,
  type LogListener,
} from './log/services.js';
export { LogServiceTracker } from './log/tracker.js';
export type { LoggedError } from './log/trace.js';
