import type { Loaders } from './loaders.js';
import type { OperationQueue } from './operation-queue.js';

const ALWAYS = (): boolean => true;

/**
 * Traces and times the code that a runtime calls besides activators: that of beans, components and deployers.
 * Each wait has a limit of its own, so that the one that is stuck fails, and what surrounds it unwinds in order.
 */
export class Supervisor {
  readonly #queue: OperationQueue;
  readonly #loaders: Loaders;
  readonly #milliseconds: number;
  /** For each wait: whether its time is running. */
  readonly #clocks = new Set<() => boolean>();

  /** 0 `milliseconds` is no limit. */
  constructor(queue: OperationQueue, loaders: Loaders, milliseconds: number) {
    this.#queue = queue;
    this.#loaders = loaders;
    this.#milliseconds = milliseconds;
  }

  /** Whether some wait will end or time out, so that a limit around it need not. */
  get isTiming(): boolean {
    return [...this.#clocks].some((isRunning) => isRunning());
  }

  follow<T>(code: () => T): T {
    const { tracer } = this.#loaders;
    return tracer ? tracer.follow(code) : code();
  }

  /** `subject` begins the error's message. Work in the background has no limit while `isAwaited` is false. */
  async wait<T>(pending: PromiseLike<T>, subject: string, isAwaited = ALWAYS): Promise<T> {
    const milliseconds = this.#milliseconds;
    if (milliseconds === 0) return pending;
    const isInOperation = this.#queue.watchNested();
    const isRunning = (): boolean => isAwaited() && !isInOperation();
    const expired = (): Error =>
      new Error(
        `${subject} did not finish within ${milliseconds} ms.${awaitingModules(this.#loaders)} ${IF_SLOW}`,
      );
    let timer: NodeJS.Timeout | undefined;
    this.#clocks.add(isRunning);
    try {
      return await new Promise<T>((resolve, reject) => {
        timer = setTimeout(() => (isRunning() ? reject(expired()) : timer!.refresh()), milliseconds);
        pending.then(resolve, reject);
      });
    } finally {
      clearTimeout(timer);
      this.#clocks.delete(isRunning);
    }
  }
}

export const IF_SLOW = 'If it is just slow, raise keelson.activator.timeout.';

/** A sentence, with a space before it, on the modules that are in a top-level await. Empty if there are none. */
export function awaitingModules(loaders: Loaders): string {
  const names = loaders.ledgers
    .filter(({ isUnloaded }) => !isUnloaded)
    .flatMap(({ awaiting, owner }) => awaiting.map((place) => `${place} of ${owner.label}`));
  return names.length > 0 ? ` A top-level await has not ended in ${names.join(', ')}.` : '';
}
