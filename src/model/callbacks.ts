import { KeelsonError } from './errors.js';

/** Calls users' code so that neither a throw nor a later rejection reaches the caller. */
export function callGuarded<T>(callback: () => T, onError: (error: unknown) => void): T | undefined {
  try {
    const result = callback();
    if (result instanceof Promise) result.catch(onError);
    return result;
  } catch (error) {
    onError(error);
    return undefined;
  }
}

export function requireFunction(value: unknown, what: string): void {
  if (typeof value === 'function') return;
  throw new KeelsonError('ARGUMENT_INVALID', `${what} must be a function, not ${typeof value}.`);
}
