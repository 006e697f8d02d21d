const FREE_FAILURES = 5;
const MAX_WAIT = 60_000;
const FORGET_AFTER = 15 * 60_000;
const MAX_CLIENTS = 10_000;

/** Makes a client wait after five failed logins in a row: a second, then twice as long each time, up to a minute. */
export class Throttle {
  readonly #failures = new Map<string, { count: number; time: number }>();

  secondsToWait(key: string): number {
    const { count = 0, time = 0 } = this.#failures.get(key) ?? {};
    if (count < FREE_FAILURES) return 0;
    const wait = Math.min(1000 * 2 ** (count - FREE_FAILURES), MAX_WAIT);
    return Math.max(0, Math.ceil((time + wait - performance.now()) / 1000));
  }

  fail(key: string): void {
    const time = performance.now();
    const last = this.#failures.get(key);
    this.#failures.delete(key);
    this.#failures.set(key, { count: last && time - last.time < FORGET_AFTER ? last.count + 1 : 1, time });
    if (this.#failures.size > MAX_CLIENTS) this.#failures.delete(this.#failures.keys().next().value!);
  }

  succeed(key: string): void {
    this.#failures.delete(key);
  }
}
