import { isRecord } from '../metadata/replace.js';
import type { CollectionValue, MapValue } from '../metadata/types.js';
import type { Bean, Undo } from './bean.js';

export type Collection = CollectionValue | MapValue;

/** Whether the items of `value` can be added to `target`. */
export function accepts(target: unknown, value: Collection): boolean {
  if (value.kind === 'map') return target instanceof Map || (isRecord(target) && Object.isExtensible(target));
  return target instanceof Set || (Array.isArray(target) && Object.isExtensible(target));
}

/** An empty collection of the value's class, else of the kind that is expected there. */
export function emptyCollection(bean: Bean, value: Collection, expected: unknown): unknown {
  if (value.type !== undefined) return Reflect.construct(bean.requireClass(value.type, value), []);
  if (value.kind === 'map') return expected === Object ? {} : new Map();
  return expected === Set || (value.kind === 'set' && expected !== Array) ? new Set() : [];
}

/** Adds items, which for a map are pairs. */
export function fill(bean: Bean, value: Collection, target: unknown, items: readonly unknown[]): void {
  const names = value.kind === 'map' ? ['set', 'put'] : ['add', 'push'];
  const methods = isRecord(target) ? [] : names.map((name) => (target as Record<string, unknown>)[name]);
  const add = methods.find((method) => typeof method === 'function');
  if (!add && !(value.kind === 'map' && isRecord(target))) {
    throw bean.mistake(
      'BEAN_BAD_VALUE',
      value,
      `the class of a ${value.kind} needs a method ${names.join(' or ')}.`,
    );
  }
  for (const item of value.kind === 'set' ? new Set(items) : items) {
    if (add) Reflect.apply(add, target, value.kind === 'map' ? (item as unknown[]) : [item]);
    else defineEntry(target as object, item as [PropertyKey, unknown]);
  }
}

/** Returns what puts back the present contents of something that `accepts` allowed. */
export function snapshot(target: unknown): Undo {
  if (target instanceof Map || target instanceof Set) {
    const entries = [...(target as Map<unknown, unknown>).entries()];
    return () => {
      target.clear();
      for (const [key, item] of entries) {
        if (target instanceof Map) target.set(key, item);
        else target.add(item);
      }
    };
  }
  if (Array.isArray(target)) {
    const { length } = target;
    return () => void target.splice(length);
  }
  const record = target as Record<string, unknown>;
  const entries = Object.entries(record);
  return () => {
    for (const key of Object.keys(record)) delete record[key];
    for (const entry of entries) defineEntry(record, entry);
  };
}

function defineEntry(record: object, [key, value]: readonly [PropertyKey, unknown]): void {
  Object.defineProperty(record, key, { value, writable: true, enumerable: true, configurable: true });
}
