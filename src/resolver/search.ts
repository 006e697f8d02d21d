import type { Requirement } from '../model/capabilities.js';
import { Choices } from './choices.js';
import { draftOf } from './drafts.js';
import { Lessons } from './lessons.js';
import type { Cause } from './party.js';
import { byVersion, type Scope } from './scope.js';
import { not, TRUE, type Literal } from './solver.js';
import { Spaces } from './spaces.js';
import { Supersession } from './supersession.js';
import { UsesChecker } from './uses.js';
import type { Resource, Wiring } from './wiring.js';

/** Work that can be paused wherever it yields. */
export type Steps<T> = Generator<void, T>;

export function finish<T>(steps: Steps<T>): T {
  for (let step = steps.next(); ; step = steps.next()) if (step.done) return step.value;
}

/** Choices that must not all be made again. */
interface Lesson<R extends Resource> {
  readonly facts: readonly Literal[];
  readonly cause: Cause<R>;
}

/**
 * One search for wirings. The solver proposes the best answer that it knows nothing against; each `uses`
 * conflict in that becomes a clause; and so on until an answer has none.
 */
export class Search<R extends Resource> {
  readonly choices: Choices<R>;
  /** Whether it reached its bound, and left out bundles that may have a wiring. */
  gaveUp = false;
  readonly #scope: Scope<R>;
  readonly #drafts = new Map<R, Wiring<R>>();
  readonly #spaces: Spaces<R>;
  readonly #abandoned = new Set<R>();
  #allowance: number;
  #deadline: number;

  constructor(scope: Scope<R>, limit: number) {
    this.#scope = scope;
    this.#deadline = this.#allowance = limit;
    this.choices = new Choices(scope);
    this.#spaces = new Spaces((resource) => this.#drafts.get(resource) ?? scope.wiringOf(resource));
  }

  /** The earlier targets have priority, and bundles have it over fragments. */
  resolve(targets: readonly R[]): Steps<Wiring<R>[]> {
    const scope = this.#scope;
    const open = new Set(targets.filter((target) => scope.has(target) && !scope.wiringOf(target)));
    for (const target of open) if (!target.description.fragment) this.#want(target, open);
    for (const target of open) if (target.description.fragment) this.#want(target, open);
    return this.#run(this.#supersession());
  }

  /** The importer's new wiring is among the results only if it has gained the wire. */
  resolveDynamic(importer: R, requirements: readonly Requirement[]): Steps<Wiring<R>[]> {
    this.choices.addDynamic(importer, requirements);
    return this.#run(this.#supersession());
  }

  /** Of singletons that are asked for together, the one in use goes first, and then the highest version. */
  #want(target: R, open: ReadonlySet<R>): void {
    const { solver } = this.choices;
    if (!target.description.singleton) return solver.wish(TRUE, this.choices.partyOf(target).literal);
    const isNew = (resource: R): number => Number(!this.#scope.isInUse(resource));
    const group = [target, ...this.#scope.rivalsOf(target).filter((rival) => open.has(rival))];
    group.sort((left, right) => isNew(left) - isNew(right) || byVersion(left, right));
    for (const resource of group) solver.wish(TRUE, this.choices.partyOf(resource).literal);
  }

  *#run(supersession?: Supersession<R>): Steps<Wiring<R>[]> {
    const { solver } = this.choices;
    yield* this.choices.expand();
    for (;;) {
      for (const _pause of solver.solve()) {
        if (!this.#keepWithinBound()) return [];
        yield;
      }
      yield* this.#draft();
      const lessons = yield* this.#findConflicts();
      if (lessons.length === 0 && !(supersession && (yield* supersession.review(this.#drafts.values()))))
        return [...this.choices.parties.keys()].flatMap((resource) => this.#drafts.get(resource) ?? []);
      for (const { facts, cause } of lessons) {
        solver.add(facts.map(not), cause);
        solver.blame(cause);
        yield;
      }
      if (!this.#keepWithinBound()) return [];
    }
  }

  *#draft(): Steps<void> {
    const { solver, parties } = this.choices;
    for (const party of parties.values()) {
      const wiring = draftOf(party, solver, this.#drafts.get(party.resource));
      if (wiring) this.#drafts.set(party.resource, wiring);
      else this.#drafts.delete(party.resource);
      solver.effort += party.slots.length;
      yield;
    }
  }

  *#findConflicts(): Steps<Lesson<R>[]> {
    const teacher = new Lessons(this.choices, this.#spaces);
    const checker = new UsesChecker(this.#spaces, (name) => this.#scope.isContested(name));
    const lessons: Lesson<R>[] = [];
    for (const { resource, wires, capabilities } of this.#drafts.values()) {
      for (const conflict of checker.conflictsOf(resource)) {
        const facts = teacher.factsBehind(conflict);
        // With none, it was there before: another bundle's dynamic import brought it in.
        if (facts.length > 0) lessons.push({ facts, cause: { kind: 'uses', resource, conflict } });
      }
      this.choices.solver.effort += wires.length + capabilities.length;
      yield;
    }
    this.choices.solver.effort += checker.effort;
    return lessons;
  }

  #supersession(): Supersession<R> {
    return new Supersession(this.choices, (fragment, host) => this.#canAttach(fragment, host));
  }

  *#canAttach(fragment: R, host: R): Steps<boolean> {
    const probe = new Search(this.#scope, this.#allowance);
    const { solver } = probe.choices;
    const attached = probe.choices.presenceOf({ provider: host, declarer: fragment });
    solver.wish(TRUE, attached);
    yield* probe.#run();
    this.choices.solver.effort += solver.effort;
    return solver.holds(attached);
  }

  /**
   * Past the bound, leaves out the bundle that the most dead ends were due to, and goes on with half the
   * allowance, so that the others still resolve. False if that bundle is resolved already.
   */
  #keepWithinBound(): boolean {
    const { solver } = this.choices;
    if (solver.effort <= this.#deadline) return true;
    const scores = new Map<R, number>();
    for (const [{ kind, resource }, count] of solver.takeBlame()) {
      // An unmet requirement is mostly the effect of a conflict elsewhere.
      const weight = kind === 'unmet' ? count / 1000 : count;
      if (!this.#abandoned.has(resource)) scores.set(resource, (scores.get(resource) ?? 0) + weight);
    }
    const culprits = [...scores].sort((left, right) => right[1] - left[1]);
    if (culprits.length === 0) return true;
    this.gaveUp = true;
    this.#allowance = Math.floor(this.#allowance / 2);
    this.#deadline = solver.effort + this.#allowance;
    for (const [resource] of this.#allowance > 0 ? culprits.slice(0, 1) : culprits) {
      const { literal } = this.choices.partyOf(resource);
      if (literal === TRUE) return false;
      this.#abandoned.add(resource);
      solver.add([not(literal)], { kind: 'gave-up', resource });
    }
    return true;
  }
}
