import type { Bundle } from '../model/contract.js';
import { KeelsonError, messageOf } from '../model/errors.js';
import { defineService } from '../model/service-key.js';
import type { Core } from './core.js';
import type { BundleRecord } from './records.js';

/** A service under this key is told before bundles are stopped in order to be changed and started again. */
export const ChangeParticipant = defineService<ChangeParticipant>('keelson.ChangeParticipant');

export interface ChangeParticipant {
  /**
   * Awaited before any of `bundles` is stopped: the time to hold new work for them and let theirs drain. The
   * function that it returns is called once the change is over, whichever way it went.
   */
  prepare(bundles: readonly Bundle[]): Promise<(() => unknown) | undefined> | (() => unknown) | undefined;
  /** Awaited once a transaction has started its bundles. If it throws, the transaction is rolled back. */
  verify?(bundles: readonly Bundle[]): unknown;
}

/** Runs `change` with the participants prepared. Their failures hold nothing up, except in `verify`. */
export async function withParticipants<T>(
  core: Core,
  records: Iterable<BundleRecord>,
  change: (verify: () => Promise<void>) => Promise<T>,
): Promise<T> {
  const bundles = [...records].map((record) => record.bundle);
  const { context } = core.table.get(0)!.session!;
  const references =
    bundles.length > 0 ? context.getServiceReferences(ChangeParticipant, undefined, { all: true }) : [];
  const endings: (() => Promise<void>)[] = [];
  const checks: (() => unknown)[] = [];
  const milliseconds = core.configuration.activatorTimeout;
  const limit = { milliseconds, error: () => new Error(`it did not finish within ${milliseconds} ms.`) };
  for (const reference of references) {
    const guarded = (code: () => unknown): Promise<void> =>
      core.queue.callOut(code, limit).catch((cause: unknown) => {
        const message = `A change participant of ${reference.bundle.symbolicName} failed: ${messageOf(cause)}`;
        core.events.error(reference.bundle, new KeelsonError('LISTENER_FAILED', message, { cause }));
      });
    let end: (() => unknown) | undefined;
    let isOver = false;
    endings.unshift(() => {
      isOver = true;
      return guarded(() => end?.());
    });
    await guarded(async () => {
      const participant = context.getService(reference);
      end = await participant?.prepare(bundles);
      if (participant?.verify) checks.push(() => participant.verify!(bundles));
      // One that ran out of time must still let go of what it holds.
      if (isOver) end?.();
    });
    context.ungetService(reference);
  }
  try {
    return await change(async () => {
      for (const check of checks) await core.queue.callOut(check, limit);
    });
  } finally {
    for (const end of endings) await end();
  }
}
