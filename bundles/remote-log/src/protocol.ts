// JSON lines over TCP. The sender greets, then sends numbered entries; the reader answers with the last number it has.
import type { Socket } from 'node:net';
import { LOG_LEVELS, type LogEntry, type LoggedError } from 'keelson/api';

export const PROTOCOL = 'keelson-remote-log';
export const VERSION = 1;

/** Above the longest entry that the log service makes, with every character escaped. */
const MAX_LINE_LENGTH = 4 * 1024 * 1024;
const MAX_CAUSES = 8;

export type Message = Readonly<Record<string, unknown>>;

export function writeMessage(socket: Socket, message: Message): boolean {
  return socket.write(`${JSON.stringify(message)}\n`);
}

/** Gives `receive` the messages that came together. If they are malformed or it throws, the socket fails with that. */
export function readMessages(socket: Socket, receive: (messages: Iterable<Message>) => void): void {
  let partial = '';
  socket.setEncoding('utf8').on('data', (chunk: string) => {
    const lines = chunk.split('\n');
    lines[0] = partial + lines[0];
    partial = lines.pop()!;
    try {
      if (lines.length > 0) receive(parseLines(lines));
      if (partial.length > MAX_LINE_LENGTH) throw new Error('a line is too long');
    } catch (error) {
      socket.destroy(error as Error);
    }
  });
}

function* parseLines(lines: readonly string[]): Iterable<Message> {
  for (const line of lines) {
    if (!line.startsWith('{')) throw new Error(`it does not speak ${PROTOCOL}`);
    yield JSON.parse(line) as Message;
  }
}

/** A frozen entry with only the known fields. */
export function toEntry(value: unknown): LogEntry {
  const { sequence, time, level, bundle, message, error, trace } = Object(value) as LogEntry;
  const { id, symbolicName, version } = Object(bundle) as LogEntry['bundle'];
  const isValid =
    [sequence, time, id].every(Number.isSafeInteger) &&
    [message, symbolicName, version].every((text) => typeof text === 'string') &&
    LOG_LEVELS.includes(level);
  if (!isValid) throw new Error('an entry is malformed');
  return Object.freeze({
    sequence,
    time,
    level,
    bundle: Object.freeze({ id, symbolicName, version }),
    message,
    ...(error !== undefined && { error: toError(error, MAX_CAUSES) }),
    ...(typeof trace === 'string' && { trace }),
  });
}

function toError(value: unknown, causesLeft: number): LoggedError {
  const { name, message, code, stack, cause } = Object(value) as LoggedError;
  if (![name, message, code ?? '', stack ?? ''].every((text) => typeof text === 'string'))
    throw new Error("an entry's error is malformed");
  return Object.freeze({
    name,
    message,
    ...(typeof code === 'string' && { code }),
    ...(typeof stack === 'string' && { stack }),
    ...(cause !== undefined && causesLeft > 0 && { cause: toError(cause, causesLeft - 1) }),
  });
}
