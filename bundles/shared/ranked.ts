import type { ServiceReference } from 'keelson';

export interface Rank {
  readonly ranking: number;
  readonly id: number;
}

export function rankOf(reference: ServiceReference): Rank {
  const ranking = reference.getProperty('service.ranking');
  return {
    ranking: Number.isInteger(ranking) ? (ranking as number) : 0,
    id: reference.properties['service.id'] as number,
  };
}

/** Sorts the best first, as the registry does. */
export function compareRanks(left: Rank, right: Rank): number {
  return right.ranking - left.ranking || left.id - right.id;
}

/** A value for each of some services, kept in the order of their ranks. */
export class Ranked<Value> {
  readonly #entries = new Map<ServiceReference, { rank: Rank; value: Value }>();
  readonly #ranks: Rank[] = [];
  readonly #values: Value[] = [];

  get size(): number {
    return this.#values.length;
  }

  /** Best first. The list is live. */
  get values(): readonly Value[] {
    return this.#values;
  }

  has(reference: ServiceReference): boolean {
    return this.#entries.has(reference);
  }

  get(reference: ServiceReference): Value | undefined {
    return this.#entries.get(reference)?.value;
  }

  /** In the order in which they were set. */
  references(): ServiceReference[] {
    return [...this.#entries.keys()];
  }

  /** Call it again when the service's properties have changed. */
  set(reference: ServiceReference, value: Value): void {
    this.delete(reference);
    const rank = rankOf(reference);
    const position = this.#positionOf(rank);
    this.#entries.set(reference, { rank, value });
    this.#ranks.splice(position, 0, rank);
    this.#values.splice(position, 0, value);
  }

  delete(reference: ServiceReference): void {
    const entry = this.#entries.get(reference);
    if (!entry) return;
    const position = this.#positionOf(entry.rank);
    this.#entries.delete(reference);
    this.#ranks.splice(position, 1);
    this.#values.splice(position, 1);
  }

  #positionOf(rank: Rank): number {
    let [from, to] = [0, this.#ranks.length];
    while (from < to) {
      const probe = Math.floor((from + to) / 2);
      if (compareRanks(this.#ranks[probe]!, rank) >= 0) to = probe;
      else from = probe + 1;
    }
    return from;
  }
}
