import type { LogEntry, LogLevel } from './entry.js';
import { traceOf } from './trace.js';

const COLORS: Record<LogLevel, number> = { error: 31, warn: 33, info: 32, debug: 90 };
const CONTINUATION = '\n    | ';
/** Control characters but the tab, line separators, and the marks that reorder text. */
const UNPRINTABLE = /(?!\t)[\p{Cc}\p{Zl}\p{Zp}\p{Bidi_Control}]/gu;

/**
 * An entry for people to read. Only its first line starts in the first column, and control characters are
 * spelled out, so no message can pass for another entry or steer a terminal.
 */
export function formatLogEntry(entry: LogEntry, options: { readonly color?: boolean } = {}): string {
  const label = printable(entry.level.toUpperCase().padEnd(5));
  const level = options.color ? `\x1b[${COLORS[entry.level]}m${label}\x1b[39m` : label;
  const trace = entry.trace ?? (entry.error && traceOf(entry.message, entry.error));
  const text = trace ? `${entry.message}\n${trace}` : entry.message;
  const body = text.split(/\r?\n/).map(printable).join(CONTINUATION);
  return `${clockTime(entry.time)} ${level} [${printable(entry.bundle.symbolicName)}] ${body}`;
}

function printable(text: string): string {
  return text.replace(UNPRINTABLE, (mark) => `\\u${mark.charCodeAt(0).toString(16).padStart(4, '0')}`);
}

function clockTime(time: number): string {
  const date = new Date(time);
  return `${date.toTimeString().slice(0, 8)}.${String(date.getMilliseconds()).padStart(3, '0')}`;
}
