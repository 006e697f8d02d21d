import type { Context } from './context.js';
import type { Wave } from './steps.js';

interface Queue {
  readonly items: Context[];
  next: number;
}

/** The contexts that one operation has yet to look at: those going down first, then the lowest first. */
export class Worklist {
  waves: readonly Wave[];
  active = true;
  readonly #queues: (Queue | undefined)[] = [];
  #size = 0;

  constructor(waves: readonly Wave[]) {
    this.waves = waves;
  }

  add(context: Context): void {
    const falling = context.fallTo !== undefined;
    // One that is queued to climb is queued again if it now has to fall, since that is more urgent.
    if (context.queuedIn === this && !falling) return;
    context.queuedIn = this;
    (this.#queues[falling ? 0 : context.level + 1] ??= { items: [], next: 0 }).items.push(context);
    this.#size++;
  }

  take(): Context | undefined {
    if (this.#size === 0) return undefined;
    for (const queue of this.#queues) {
      if (!queue || queue.next === queue.items.length) continue;
      const context = queue.items[queue.next++]!;
      if (queue.next === queue.items.length) queue.next = queue.items.length = 0;
      if (context.queuedIn === this) context.queuedIn = undefined;
      this.#size--;
      return context;
    }
    return undefined;
  }
}
