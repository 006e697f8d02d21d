import { KeelsonError, quote } from './errors.js';
import { MAX_NESTING } from './limits.js';

export type Comparison = '=' | '~=' | '>=' | '<=';

export type FilterNode =
  | { readonly kind: '&' | '|'; readonly operands: readonly FilterNode[] }
  | { readonly kind: '!'; readonly operand: FilterNode }
  | { readonly kind: 'present'; readonly key: string }
  | { readonly kind: 'substring'; readonly key: string; readonly parts: readonly string[] }
  | { readonly kind: Comparison; readonly key: string; readonly value: string };

export function parseFilter(text: string): FilterNode {
  return new FilterParser(text).parse();
}

/** Makes any text stand for itself as a value in a filter. */
export function escapeFilterValue(value: string): string {
  return value.replace(/[\\*()]/g, '\\$&');
}

export function formatFilter(node: FilterNode): string {
  switch (node.kind) {
    case '&':
    case '|':
      return `(${node.kind}${node.operands.map(formatFilter).join('')})`;
    case '!':
      return `(!${formatFilter(node.operand)})`;
    case 'present':
      return `(${node.key}=*)`;
    case 'substring':
      return `(${node.key}=${node.parts.map(escapeFilterValue).join('*')})`;
    default:
      return `(${node.key}${node.kind}${escapeFilterValue(node.value)})`;
  }
}

/** The `key=value` tests that every match must pass; indexes narrow a search with them. */
export function requiredEqualities(node: FilterNode): { key: string; value: string }[] {
  if (node.kind === '=') return [node];
  return node.kind === '&' ? node.operands.flatMap(requiredEqualities) : [];
}

class FilterParser {
  readonly #text: string;
  #position = 0;

  constructor(text: string) {
    this.#text = text;
  }

  parse(): FilterNode {
    const node = this.#filter(0);
    if (this.#position < this.#text.length) this.#fail('the end of the filter');
    return node;
  }

  #filter(depth: number): FilterNode {
    if (depth >= MAX_NESTING) this.#fail(`at most ${MAX_NESTING} levels of nesting`);
    this.#skipSpace();
    this.#expect('(');
    this.#skipSpace();
    const node = this.#composite(depth) ?? this.#comparison();
    this.#expect(')');
    this.#skipSpace();
    return node;
  }

  #composite(depth: number): FilterNode | undefined {
    const start = this.#position;
    const kind = this.#text[start];
    if (kind !== '&' && kind !== '|' && kind !== '!') return undefined;
    this.#position++;
    this.#skipSpace();
    if (this.#text[this.#position] !== '(') {
      // With no operand after it, the sign begins a key.
      this.#position = start;
      return undefined;
    }
    if (kind === '!') return { kind, operand: this.#filter(depth + 1) };
    const operands: FilterNode[] = [];
    while (this.#text[this.#position] === '(') operands.push(this.#filter(depth + 1));
    return { kind, operands };
  }

  #comparison(): FilterNode {
    const start = this.#position;
    while (!'=<>~()'.includes(this.#text.charAt(this.#position))) this.#position++;
    const key = this.#text.slice(start, this.#position).trim();
    if (!key) this.#fail('a key');
    const kind = (['=', '~=', '>=', '<='] as const).find((sign) =>
      this.#text.startsWith(sign, this.#position),
    );
    if (!kind) this.#fail('=, ~=, >= or <=');
    this.#position += kind.length;
    const parts = this.#valueParts();
    const value = parts.join('*');
    if (kind !== '=' && !value) this.#fail('a value');
    if (kind !== '=' || parts.length === 1) return { kind, key, value };
    const isPresence = parts.length === 2 && !parts[0] && !parts[1]!.trim();
    return isPresence ? { kind: 'present', key } : { kind: 'substring', key, parts };
  }

  /** The value, split at its unescaped stars. */
  #valueParts(): string[] {
    const parts = [''];
    for (; this.#position < this.#text.length; this.#position++) {
      let char = this.#text.charAt(this.#position);
      if (char === '(' || char === ')') break;
      if (char === '*') {
        parts.push('');
        continue;
      }
      if (char === '\\') char = this.#text.charAt(++this.#position);
      parts[parts.length - 1] += char;
    }
    return parts;
  }

  #skipSpace(): void {
    while (/\s/.test(this.#text.charAt(this.#position))) this.#position++;
  }

  #expect(char: string): void {
    if (this.#text[this.#position] !== char) this.#fail(`"${char}"`);
    this.#position++;
  }

  #fail(expected: string): never {
    const place = this.#position < this.#text.length ? `at character ${this.#position + 1}` : 'at its end';
    throw new KeelsonError(
      'FILTER_INVALID',
      `${quote(this.#text)} is not a filter: expected ${expected} ${place}. ` +
        'A filter looks like (&(key=value)(size>=2)); put \\ before ( ) * and \\ in a value.',
    );
  }
}
