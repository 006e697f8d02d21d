import { randomUUID } from 'node:crypto';
import { connect, type Socket } from 'node:net';
import { ServiceTracker, type BundleContext } from 'keelson';
import { createLogEntry, LogReaderService, type LogEntry, type LogService } from 'keelson/api';
import type { Endpoint } from '../../shared/listen.js';
import { PROTOCOL, readMessages, VERSION, writeMessage, type Message } from './protocol.js';

const FIRST_DELAY = 50;
const MAX_DELAY = 2000;
const CONNECT_TIMEOUT = 10_000;
const CLOSE_TIMEOUT = 1000;

/** Sends the local log to a reader. An entry is kept until the reader confirms it, or until the buffer is full. */
export class Sender {
  readonly #context: BundleContext;
  readonly #log: LogService;
  readonly #endpoint: Endpoint;
  readonly #capacity: number;
  readonly #id = randomUUID();
  /** By number, the oldest first. */
  readonly #unconfirmed = new Map<number, LogEntry>();
  #lastNumber = 0;
  #lastSent = 0;
  /** How many entries left the buffer unsent, since the last report. */
  #dropped = 0;
  /** How many left it sent but unconfirmed. They count as dropped if the connection breaks first. */
  #inDoubt = 0;
  #socket: Socket | undefined;
  #state: 'connecting' | 'connected' | 'away' = 'connecting';
  #delay = FIRST_DELAY;
  #timer: NodeJS.Timeout | undefined;
  #onEmpty: (() => void) | undefined;

  constructor(context: BundleContext, log: LogService, endpoint: Endpoint, capacity: number) {
    this.#context = context;
    this.#log = log;
    this.#endpoint = endpoint;
    this.#capacity = capacity;
  }

  open(): void {
    let lastSequence = 0;
    const take = (entry: LogEntry): void => {
      // Two log services may run at once, while one takes over from the other.
      if (entry.sequence <= lastSequence) return;
      lastSequence = entry.sequence;
      this.#enqueue(entry);
    };
    new ServiceTracker(this.#context, LogReaderService, {
      addingService: (reference) => {
        const reader = this.#context.getService(reference);
        reader?.getLog().toReversed().forEach(take);
        reader?.addLogListener(take);
        return reader;
      },
    }).open();
    this.#connect();
  }

  /** Gives a reader that is there a moment to take the rest. */
  async close(): Promise<void> {
    clearTimeout(this.#timer);
    await new Promise<void>((resolve) => {
      this.#onEmpty = resolve;
      this.#timer = setTimeout(resolve, CLOSE_TIMEOUT);
      if (!this.#socket || this.#unconfirmed.size === 0) resolve();
    });
    clearTimeout(this.#timer);
    this.#socket?.destroy();
    const lost = this.#dropped + this.#unconfirmed.size;
    if (lost > 0)
      this.#log.warn(`The remote log stopped with ${lost} entries not delivered to ${this.#where}.`);
  }

  get #where(): string {
    return `${this.#endpoint.host}, port ${this.#endpoint.port}`;
  }

  #connect(): void {
    const socket = connect({
      ...this.#endpoint,
      noDelay: true,
      keepAlive: true,
      keepAliveInitialDelay: 30_000,
    });
    let problem = 'it closed the connection';
    this.#socket = socket;
    socket.setTimeout(CONNECT_TIMEOUT, () => socket.destroy(new Error('it does not answer')));
    writeMessage(socket, { protocol: PROTOCOL, version: VERSION, sender: this.#id });
    readMessages(socket, (messages) => {
      for (const message of messages) this.#confirm(message);
    });
    socket.on('drain', () => this.#send());
    socket.on('error', (error) => (problem = error.message));
    socket.on('close', () => this.#reconnect(problem));
  }

  #reconnect(problem: string): void {
    const isNews = this.#state !== 'away';
    this.#socket = undefined;
    this.#state = 'away';
    if (this.#onEmpty) return this.#onEmpty();
    this.#dropped += this.#inDoubt;
    this.#inDoubt = this.#lastSent = 0;
    this.#timer = setTimeout(() => this.#connect(), this.#delay);
    this.#delay = Math.min(this.#delay * 2, MAX_DELAY);
    if (isNews)
      this.#log.warn(
        `The log reader at ${this.#where} is away (${problem}). The latest ${this.#capacity} entries wait for it.`,
      );
  }

  get #oldest(): number {
    return this.#lastNumber - this.#unconfirmed.size + 1;
  }

  #confirm({ received }: Message): void {
    if (typeof received !== 'number') throw new Error(`it does not speak ${PROTOCOL} ${VERSION}`);
    while (this.#unconfirmed.size > 0 && this.#oldest <= received) this.#unconfirmed.delete(this.#oldest);
    this.#inDoubt = Math.max(0, Math.min(this.#inDoubt, this.#oldest - 1 - received));
    if (this.#state !== 'connected') this.#socket?.setTimeout(0);
    this.#state = 'connected';
    this.#delay = FIRST_DELAY;
    this.#send();
    if (this.#dropped > 0 && this.#unconfirmed.size < this.#capacity) this.#reportDropped();
    if (this.#unconfirmed.size === 0) this.#onEmpty?.();
  }

  /** To both ends: through the local log, or directly if that does not take the warning. */
  #reportDropped(): void {
    const message =
      `The remote log dropped ${this.#dropped} entries that the reader at ${this.#where} did not take in time. ` +
      'To keep more, raise keelson.remote.log.buffer.';
    const before = this.#lastNumber;
    this.#dropped = 0;
    this.#log.warn(message);
    if (this.#lastNumber === before) this.#enqueue(createLogEntry(this.#context.bundle, 'warn', message));
  }

  #enqueue(entry: LogEntry): void {
    if (this.#unconfirmed.size === this.#capacity) {
      const oldest = this.#oldest;
      this.#unconfirmed.delete(oldest);
      if (oldest > this.#lastSent) this.#dropped++;
      else this.#inDoubt++;
    }
    this.#unconfirmed.set(++this.#lastNumber, entry);
    this.#send();
  }

  #send(): void {
    const socket = this.#state === 'connected' ? this.#socket : undefined;
    while (socket?.writable && !socket.writableNeedDrain) {
      const number = Math.max(this.#lastSent + 1, this.#oldest);
      if (number > this.#lastNumber) return;
      this.#lastSent = number;
      writeMessage(socket, { number, entry: this.#unconfirmed.get(number) });
    }
  }
}
