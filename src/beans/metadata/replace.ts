import path from 'node:path';
import type { AnnotationMetadata } from './types.js';

export type PropertySource =
  Readonly<Record<string, string | undefined>> | ((key: string) => string | undefined);

export type Replace = (text: string) => string;

/** Replaces `${a}`, `${a:fallback}`, `${a,b}`, `${env.NAME}`, `${/}` and `${:}`. Unknown references stay. */
export function createReplacer(source: PropertySource): Replace {
  const own = (record: Readonly<Record<string, string | undefined>>, key: string): string | undefined =>
    Object.hasOwn(record, key) ? record[key] : undefined;
  const lookUp = (key: string): string | undefined =>
    (typeof source === 'function' ? source(key) : own(source, key)) ??
    (key.startsWith('env.') ? own(process.env, key.slice(4)) : undefined);
  const valueOf = (reference: string): string | undefined => {
    if (reference === '/') return path.sep;
    if (reference === ':') return path.delimiter;
    const colon = reference.indexOf(':');
    for (const key of [reference, ...(colon < 0 ? reference : reference.slice(0, colon)).split(',')]) {
      const value = lookUp(key.trim());
      if (value !== undefined) return value;
    }
    return colon > 0 ? reference.slice(colon + 1) : undefined;
  };
  return (text) =>
    text.replace(/\$\{((?:[^$}]|\$(?!\{))*)\}/g, (whole, inner: string) => valueOf(inner) ?? whole);
}

export function replaceInAnnotation(annotation: AnnotationMetadata, replace: Replace): AnnotationMetadata {
  const deep = (value: unknown): unknown => {
    if (typeof value === 'string') return replace(value);
    if (Array.isArray(value)) return value.map(deep);
    if (!isRecord(value)) return value;
    return Object.fromEntries(Object.entries(value).map(([key, inner]) => [key, deep(inner)]));
  };
  if (annotation.replace === false) return annotation;
  return { ...annotation, values: deep(annotation.values) as AnnotationMetadata['values'] };
}

/** Whether it is an object of no class. */
export function isRecord(value: unknown): value is Record<string, unknown> {
  if (typeof value !== 'object' || value === null) return false;
  const prototype: unknown = Object.getPrototypeOf(value);
  return prototype === Object.prototype || prototype === null;
}
