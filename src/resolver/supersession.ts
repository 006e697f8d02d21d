import type { Choices } from './choices.js';
import { not, type Literal } from './solver.js';
import type { Resource, Wiring } from './wiring.js';

/** Keeps a lower version of a fragment from a host, for as long as `active` holds. */
interface Bar {
  readonly active: Literal;
  /** Says that the higher version is attached. */
  readonly higher: Literal;
}

/** A fragment attaches only if no higher version of it can, whoever needs the lower one. */
export class Supersession<R extends Resource> {
  readonly #choices: Choices<R>;
  readonly #canAttach: (fragment: R, host: R) => Generator<void, boolean>;
  readonly #compared = new Set<Literal>();
  readonly #bars = new Set<Bar>();

  constructor(choices: Choices<R>, canAttach: (fragment: R, host: R) => Generator<void, boolean>) {
    this.#choices = choices;
    this.#canAttach = canAttach;
  }

  /** Holds a consistent answer against the rule. If it falls short, adds clauses and returns true. */
  *review(wirings: Iterable<Wiring<R>>): Generator<void, boolean> {
    const { solver } = this.#choices;
    // Where other bundles keep the higher version out, the lower one is better than none.
    const idle = [...this.#bars].filter(({ higher }) => solver.holds(not(higher)));
    const before = this.#bars.size;
    for (const { resource: host, fragments } of wirings) {
      for (const fragment of fragments) yield* this.#compare(fragment, host);
    }
    if (this.#bars.size > before) return true;
    for (const bar of idle) {
      this.#bars.delete(bar);
      solver.add([not(bar.active)]);
    }
    return idle.length > 0;
  }

  *#compare(resource: R, host: R): Generator<void, void> {
    const { solver } = this.#choices;
    const { attachments } = this.#choices.partyOf(host);
    const lower = attachments.get(resource);
    if (lower === undefined || this.#compared.has(lower)) return;
    this.#compared.add(lower);
    for (const [rival, higher] of attachments) {
      if (rival === resource) return;
      if (rival.description.symbolicName !== resource.description.symbolicName) continue;
      if (!(yield* this.#canAttach(rival, host))) continue;
      const active = solver.variable();
      solver.wishFirst(active);
      solver.add([not(active), not(lower)], { kind: 'superseded', resource, rival });
      this.#bars.add({ active, higher });
    }
  }
}
