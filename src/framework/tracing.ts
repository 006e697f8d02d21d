// Notes which files set each promise, tick and I/O request going, for failures whose own stack names nobody.
// Async context cannot do this: it stays the caller's across a call into another bundle, and before Node 24 it
// costs a tenth of a server's throughput. A look at the stack is exact but takes microseconds, so looks are
// rationed, and the hook is off while the ration is spent.
import { createHook, executionAsyncResource } from 'node:async_hooks';
import { isKeelsonCode } from '../loader/host-modules.js';
import { callSites } from './call-sites.js';

/** Paths and URLs, innermost first. Unlike call sites, they keep no code alive. */
export type Trace = readonly string[];

const DEPTH = 16;
const PERIOD = 1000;
/** How many rations there are after a failure that had no trace, so that its next time is likely to have one. */
const ALERT_RATIONS = 10;

export class Tracer {
  readonly #ration: number;
  readonly #isBusy: () => boolean;
  readonly #traces = new WeakMap<object, Trace>();
  readonly #hook = createHook({ init: (_id, _type, _trigger, resource) => this.#note(resource) });
  #looks = 0;
  #refilledAt = 0;
  #alertUntil = 0;
  #callOuts = 0;
  #pause: NodeJS.Timeout | undefined;
  #isClosed = false;

  /** `ration` is looks per second. None are spent on the framework's own work, which `isBusy` tells. */
  constructor(ration: number, isBusy: () => boolean) {
    this.#ration = ration;
    this.#isBusy = isBusy;
    this.#refill();
  }

  /** Of a promise, or by default of the callback that is running. */
  traceOf(resource: object = executionAsyncResource()): Trace {
    return this.#traces.get(resource) ?? [];
  }

  /** For a call of a bundle's code from an operation, which gets a ration of its own. Returns its end. */
  callOut(): () => void {
    this.#callOuts++;
    this.#refill();
    return () => void this.#callOuts--;
  }

  alert(milliseconds: number): void {
    this.#alertUntil = performance.now() + milliseconds;
    if (performance.now() - this.#refilledAt >= PERIOD) this.#refill();
  }

  close(): void {
    this.#isClosed = true;
    clearTimeout(this.#pause);
    this.#hook.disable();
  }

  #note(resource: object): void {
    const mayLook = this.#looks > 0 && (this.#callOuts > 0 || !this.#isBusy());
    // Node's own steps, such as a stream's opening its file, belong to whoever began them.
    const trace = (mayLook ? this.#look() : undefined) ?? this.#traces.get(executionAsyncResource());
    if (trace) this.#traces.set(resource, trace);
    if (mayLook && --this.#looks === 0) this.#ranOut();
  }

  #look(): Trace | undefined {
    let files: string[] | undefined;
    try {
      for (const site of callSites(callSites, DEPTH)) {
        const file = site.getFileName();
        if (file && file !== files?.at(-1) && !file.startsWith('node:') && !isKeelsonCode(file))
          (files ??= []).push(file);
      }
    } catch {
      // A throw from a hook ends the process, and the stack may be full or `Error` frozen.
    }
    return files;
  }

  #ranOut(): void {
    const rest = this.#refilledAt + PERIOD - performance.now();
    if (rest <= 0) return this.#refill();
    this.#hook.disable();
    this.#pause = setTimeout(() => this.#refill(), rest).unref();
  }

  #refill(): void {
    if (this.#isClosed || this.#ration === 0) return;
    clearTimeout(this.#pause);
    this.#refilledAt = performance.now();
    this.#looks = this.#ration * (this.#refilledAt < this.#alertUntil ? ALERT_RATIONS : 1);
    this.#hook.enable();
  }
}
