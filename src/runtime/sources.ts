import path from 'node:path';
import { fileURLToPath } from 'node:url';

/** A bundle's location for a path or URL: the same for every way to name one file. */
export function absoluteSource(source: string | URL, base = '.'): string {
  const text = String(source);
  if (/^file:\/\//i.test(text) && URL.canParse(text)) return fileURLToPath(text);
  return /^[a-z][a-z\d+.-]+:/i.test(text) ? text : path.resolve(base, text);
}
