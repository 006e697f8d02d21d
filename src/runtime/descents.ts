import type { Context } from '../kernel/context.js';
import { currentStep } from '../kernel/steps.js';

interface Descent {
  readonly waiters: Set<Context>;
  readonly ended: Promise<void>;
  readonly end: () => void;
}

export function isFalling({ presence, fallTo, level, busy }: Context): boolean {
  return presence !== 'gone' && fallTo !== undefined && (level > fallTo || busy);
}

/**
 * Lets a context wait until another has fallen. The controller's `rested` would do, but each step of a chain would
 * then count towards the wait of every step before it, which is quadratic.
 */
export class Descents {
  readonly #descents = new Map<Context, Descent>();
  readonly #awaited = new WeakMap<Context, Set<Context>>();

  /** Undefined if there is nothing to wait for, or if `context` is itself waiting for the caller. */
  waitFor(context: Context, waiter: Context | undefined): Promise<void> | undefined {
    const { step } = context;
    if (!isFalling(context) || step?.phase === 'calling') return undefined;
    if (step && currentStep()?.waves.some((wave) => wave.isAwaitedBy(step))) return undefined;
    if (waiter && this.#isWaiting(context, waiter)) return undefined;
    const descent = this.#descents.get(context) ?? this.#begin(context);
    if (waiter) {
      descent.waiters.add(waiter);
      this.#awaited.set(waiter, (this.#awaited.get(waiter) ?? new Set<Context>()).add(context));
    }
    return descent.ended;
  }

  /** To be called after each of a context's steps. */
  changed(context: Context): void {
    const descent = this.#descents.get(context);
    if (!descent || isFalling(context)) return;
    this.#descents.delete(context);
    for (const waiter of descent.waiters) this.#awaited.get(waiter)!.delete(context);
    descent.end();
  }

  #begin(context: Context): Descent {
    let end!: () => void;
    const ended = new Promise<void>((resolve) => (end = resolve));
    const descent = { waiters: new Set<Context>(), ended, end };
    this.#descents.set(context, descent);
    return descent;
  }

  #isWaiting(context: Context, target: Context): boolean {
    // The usual case: nothing waits for the target yet.
    if (!this.#descents.has(target)) return false;
    const reached = new Set([context]);
    for (const each of reached) for (const next of this.#awaited.get(each) ?? []) reached.add(next);
    return reached.has(target);
  }
}
