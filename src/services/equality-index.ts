import type { ServiceProperties } from '../model/contract.js';
import { requiredEqualities } from '../model/filter-syntax.js';
import { itemsOf, parseDecimal, valueIgnoringCase, type Filter } from '../model/filter.js';
import { Version } from '../model/version.js';

/** A value reduced so that a property and an operand that compare equal share a token. */
type Token = string | number | boolean;

/** One `key=value` test that all of a filter's matches pass. */
export interface Equality {
  readonly key: string;
  readonly tokens: readonly Token[];
}

const MAY_BE_VERSION = /^\d/;

export function equalitiesOf(filter: Filter | undefined): Equality[] {
  if (!filter) return [];
  return requiredEqualities(filter.root).map(({ key, value }) => {
    const text = value.trim();
    const version = MAY_BE_VERSION.test(text) ? Version.tryParse(text) : undefined;
    return {
      key: key.toLowerCase(),
      tokens: tokensOf([value, text.toLowerCase() === 'true', parseDecimal(text), version]),
    };
  });
}

export function propertyTokens(properties: ServiceProperties, key: string): Token[] {
  return tokensOf(itemsOf(valueIgnoringCase(properties, key)));
}

function tokensOf(items: readonly unknown[]): Token[] {
  return items.map(tokenOf).filter((token) => token !== undefined);
}

function tokenOf(item: unknown): Token | undefined {
  if (typeof item === 'string' || typeof item === 'boolean') return item;
  if (typeof item === 'number' || typeof item === 'bigint')
    return Number.isNaN(item) ? undefined : Number(item);
  return item instanceof Version ? `${item.major}.${item.minor}.${item.micro}` : undefined;
}

/** Items filed under tokens. A look-up may give too many, never too few. */
export class TokenIndex<T> {
  readonly #buckets = new Map<Token, Set<T>>();

  get isEmpty(): boolean {
    return this.#buckets.size === 0;
  }

  add(tokens: readonly Token[], item: T): void {
    for (const token of tokens) {
      const bucket = this.#buckets.get(token);
      if (bucket) bucket.add(item);
      else this.#buckets.set(token, new Set([item]));
    }
  }

  delete(tokens: readonly Token[], item: T): void {
    for (const token of tokens) {
      const bucket = this.#buckets.get(token);
      if (bucket?.delete(item) && bucket.size === 0) this.#buckets.delete(token);
    }
  }

  count(tokens: readonly Token[]): number {
    return tokens.reduce<number>((sum, token) => sum + (this.#buckets.get(token)?.size ?? 0), 0);
  }

  collect(tokens: readonly Token[], into: Set<T>): Set<T> {
    for (const token of tokens) for (const item of this.#buckets.get(token) ?? []) into.add(item);
    return into;
  }
}
