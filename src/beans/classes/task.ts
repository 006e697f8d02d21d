import { isThenable } from '../../kernel/steps.js';

/** Work that yields whatever might be a promise. It stays synchronous for as long as nothing is one. */
export type Task<T = void> = Generator<unknown, T, unknown>;

export function run<T>(task: Task<T>): T | Promise<T> {
  return proceed(task, task.next());
}

function proceed<T>(task: Task<T>, from: IteratorResult<unknown, T>): T | Promise<T> {
  let step = from;
  while (!step.done && !isThenable(step.value)) step = task.next(step.value);
  if (step.done) return step.value;
  return Promise.resolve(step.value).then(
    (value) => proceed(task, task.next(value)),
    (error: unknown) => proceed(task, task.throw(error)),
  );
}

/** One promise for those of `results` that are promises, if any are. */
export function together(results: readonly unknown[]): Promise<unknown> | undefined {
  const pending = results.filter(isThenable);
  return pending.length > 0 ? Promise.all(pending) : undefined;
}
