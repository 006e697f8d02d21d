import type { Filter } from '../model/filter.js';
import { equalitiesOf, propertyTokens, TokenIndex } from './equality-index.js';
import { compareServices, type Service } from './service.js';

/** Filters can come from outside, and each indexed key costs at every registration. */
const MAX_INDEXED_KEYS = 64;

/** The registered services, by name and by the properties that filters have asked about. */
export class ServiceIndex {
  readonly #all = new Set<Service>();
  readonly #byName = new Map<string, Service[]>();
  /** The first of each list. V8 compares an object's keys by address, where a Map reads the text of each that collides. */
  readonly #best = Object.create(null) as Record<string, Service | undefined>;
  readonly #byProperty = new Map<string, TokenIndex<Service>>();

  add(service: Service): void {
    this.#all.add(service);
    for (const name of service.names) {
      const ranked = this.#byName.get(name);
      if (ranked) ranked.splice(positionOf(ranked, service), 0, service);
      else this.#byName.set(name, [service]);
      this.#best[name] = ranked?.[0] ?? service;
    }
    for (const [key, index] of this.#byProperty) index.add(propertyTokens(service.properties, key), service);
  }

  delete(service: Service): void {
    this.#all.delete(service);
    for (const name of service.names) {
      const ranked = this.#byName.get(name)!;
      ranked.splice(positionOf(ranked, service), 1);
      if (ranked[0]) {
        this.#best[name] = ranked[0];
      } else {
        this.#byName.delete(name);
        delete this.#best[name];
      }
    }
    for (const [key, index] of this.#byProperty)
      index.delete(propertyTokens(service.properties, key), service);
  }

  best(name: string): Service | undefined {
    return this.#best[name];
  }

  /** Best first. The list is live: do not keep it. */
  named(name: string): readonly Service[] {
    return this.#byName.get(name) ?? [];
  }

  /** Best first. */
  find(name: string | undefined, filter: Filter | undefined): Service[] {
    const pool = name === undefined ? this.#all : this.named(name);
    const narrowed = this.#narrow(filter, pool instanceof Set ? pool.size : pool.length);
    const found: Service[] = [];
    for (const service of narrowed ?? pool) {
      const hasName = name === undefined || service.names.includes(name);
      if (hasName && (!filter || filter.matches(service.properties))) found.push(service);
    }
    return found.length > 1 ? found.sort(compareServices) : found;
  }

  /** The candidates of the filter's most telling equality, if they are fewer than `limit`. */
  #narrow(filter: Filter | undefined, limit: number): Set<Service> | undefined {
    let best: (() => Set<Service>) | undefined;
    for (const { key, tokens } of equalitiesOf(filter)) {
      const index = this.#indexFor(key);
      const count = index.count(tokens);
      if (count >= limit) continue;
      limit = count;
      best = () => index.collect(tokens, new Set());
    }
    return best?.();
  }

  #indexFor(key: string): TokenIndex<Service> {
    let index = this.#byProperty.get(key);
    if (index) return index;
    if (this.#byProperty.size >= MAX_INDEXED_KEYS)
      this.#byProperty.delete(this.#byProperty.keys().next().value!);
    index = new TokenIndex();
    for (const service of this.#all) index.add(propertyTokens(service.properties, key), service);
    this.#byProperty.set(key, index);
    return index;
  }
}

function positionOf(ranked: readonly Service[], service: Service): number {
  let low = 0;
  let high = ranked.length;
  while (low < high) {
    const middle = (low + high) >>> 1;
    if (compareServices(ranked[middle]!, service) < 0) low = middle + 1;
    else high = middle;
  }
  return low;
}
