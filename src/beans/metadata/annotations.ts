import { KeelsonError, quote } from '../../model/errors.js';
import { MAX_NESTING } from '../../model/limits.js';
import type { Annotation } from './types.js';

export function simpleName(name: string): string {
  return name.slice(Math.max(name.lastIndexOf('.'), name.lastIndexOf('#')) + 1);
}

/** Names match in full, or by their last part when one of them has no other. */
export function sameAnnotation(a: string, b: string): boolean {
  return a === b || simpleName(a) === b || a === simpleName(b);
}

const TOKEN = /\s*("(?:[^"\\]|\\.)*"|'(?:[^'\\]|\\.)*'|(?:\$\{[^}]*\}|[^\s@(){},="'])+|\S)/gsy;
const ESCAPES: Readonly<Record<string, string>> = { n: '\n', r: '\r', t: '\t' };

/** Reads `@pkg.Type`, `@pkg.Type("x")` or `@pkg.Type(key=1, list={"a", "b"})`. */
export function parseAnnotation(text: string): Annotation {
  const tokens = [...text.trim().matchAll(TOKEN)].map((match) => match[1]!);
  let position = 0;
  const fail = (expected: string): never => {
    const found = position < tokens.length ? quote(tokens[position]!) : 'the end';
    throw new KeelsonError(
      'DESCRIPTOR_INVALID',
      `expected ${expected} but found ${found}. An annotation looks like @pkg.Type(key="value").`,
    );
  };
  const accept = (token: string): boolean => tokens[position] === token && ++position > 0;
  const word = (what: string): string =>
    /^[^@(){},="']/.test(tokens[position] ?? '') ? tokens[position++]! : fail(what);

  function list<T>(close: string, item: () => T): T[] {
    const items: T[] = [];
    while (!accept(close)) {
      if (items.length > 0 && !accept(',')) fail(`"," or "${close}"`);
      items.push(item());
    }
    return items;
  }

  function value(depth: number): unknown {
    if (depth > MAX_NESTING) fail('less nesting');
    const token = tokens[position] ?? '';
    if (token === '@') return annotation(depth + 1);
    if (accept('{')) return list('}', () => value(depth + 1));
    if (/^["']./s.test(token)) {
      position++;
      return token.slice(1, -1).replace(/\\(.)/gs, (_, char: string) => ESCAPES[char] ?? char);
    }
    const bare = word('a value');
    if (bare === 'true' || bare === 'false') return bare === 'true';
    if (/^[+-]?\d+(\.\d+)?(e[+-]?\d+)?[lfd]?$/i.test(bare)) return parseFloat(bare);
    return bare.replace(/\.class$/, '');
  }

  function annotation(depth: number): Annotation {
    if (!accept('@')) fail('a leading "@"');
    const name = word('a name');
    const entry = (): [string, unknown] => {
      const key = tokens[position + 1] === '=' ? word('a key') : undefined;
      if (key !== undefined) position++;
      return [key ?? 'value', value(depth)];
    };
    return { name, values: Object.fromEntries(accept('(') ? list(')', entry) : []) };
  }

  const result = annotation(0);
  return position === tokens.length ? result : fail('nothing more');
}
