import type { ServiceProperties } from '../model/contract.js';
import { KeelsonError, quote } from '../model/errors.js';
import { valueIgnoringCase } from '../model/filter.js';

export type ServiceScope = 'singleton' | 'bundle' | 'prototype';

const FRAMEWORK_KEYS = new Set(['objectclass', 'service.id', 'service.bundleid', 'service.scope']);

/** A frozen copy of users' properties under the framework's own. Indexes rely on it never changing. */
export function freezeProperties(given: ServiceProperties, fixed: ServiceProperties): ServiceProperties {
  if (typeof given !== 'object' || given === null || Symbol.iterator in given) {
    throw new KeelsonError(
      'SERVICE_INVALID',
      "A service's properties are a plain object of keys and values.",
    );
  }
  const spellings = new Map<string, string>();
  // Not made by spreading, which would give each service's properties a hidden class of their own.
  const entries: [string, unknown][] = [];
  for (const [key, value] of Object.entries(given)) {
    const folded = key.toLowerCase();
    const earlier = spellings.get(folded);
    if (earlier !== undefined) {
      throw new KeelsonError(
        'SERVICE_INVALID',
        `The service properties ${quote(earlier)} and ${quote(key)} differ only in case. Keep one of them.`,
      );
    }
    spellings.set(folded, key);
    if (FRAMEWORK_KEYS.has(folded) || value === undefined) continue;
    entries.push([key, Array.isArray(value) || value instanceof Set ? Object.freeze([...value]) : value]);
  }
  return Object.freeze(Object.assign(Object.fromEntries(entries), fixed));
}

export function scopeOf(properties: ServiceProperties | undefined): ServiceScope {
  const scope = (properties && valueIgnoringCase(properties, 'service.scope')) ?? 'singleton';
  if (scope === 'singleton' || scope === 'bundle' || scope === 'prototype') return scope;
  throw new KeelsonError('SERVICE_INVALID', 'The property service.scope is singleton, bundle or prototype.');
}

/** As in OSGi, a ranking that is not a whole number counts as 0. */
export function rankingOf(properties: ServiceProperties): number {
  const ranking = valueIgnoringCase(properties, 'service.ranking');
  return Number.isInteger(ranking) ? (ranking as number) : 0;
}
