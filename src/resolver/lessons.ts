import { BUNDLE_NAMESPACE, PACKAGE_NAMESPACE } from '../model/capabilities.js';
import type { Choices } from './choices.js';
import { importsOf, type Option } from './party.js';
import { not, TRUE, type Literal } from './solver.js';
import { isReexport, type Spaces } from './spaces.js';
import type { Sight, UsesConflict } from './uses.js';
import type { Offer, Resource, Wire } from './wiring.js';

/** A bundle that the look-up of a package came to, and the choices that led there. */
type Reached<R> = Map<R, readonly Literal[]>;

/** One package's look-up, as `Spaces.sources` does it. */
interface Trace<R> {
  /** Those that were asked where they have the package from. */
  readonly asked: Reached<R>;
  /** Those that were required, directly or by re-export. They are asked only if they export the package. */
  readonly required: Reached<R>;
}

/**
 * Finds the choices in the solver's current answer that bring a conflict about, in any answer that has them
 * all. The fewer they are, the more answers one lesson rules out.
 */
export class Lessons<R extends Resource> {
  readonly #choices: Choices<R>;
  readonly #spaces: Spaces<R>;

  constructor(choices: Choices<R>, spaces: Spaces<R>) {
    this.#choices = choices;
    this.#spaces = spaces;
  }

  factsBehind({ own, wire, chain }: UsesConflict<R>): Literal[] {
    const links = chain.slice(1).flatMap(({ resource, name }, index) => {
      const sight = chain[index]!;
      const user = sight.sources.find(
        (one) => one.provider === resource && one.capability.uses.includes(name),
      );
      return this.#having(sight, user!);
    });
    const facts = new Set([
      this.#choices.partyOf(own.resource).literal,
      wire ? this.#literalOf(wire) : TRUE,
      ...links,
      ...this.#difference(own, chain.at(-1)!),
      ...this.#difference(chain.at(-1)!, own),
    ]);
    facts.delete(TRUE);
    this.#choices.solver.effort += 100 * (chain.length + facts.size);
    return [...facts];
  }

  /** Why one has a source that the other lacks. */
  #difference(one: Sight<R>, other: Sight<R>): Literal[] {
    const extra = one.sources.find(({ provider }) =>
      other.sources.every((source) => source.provider !== provider),
    )!;
    return [...this.#having(one, extra), ...this.#lacking(other, extra.provider)];
  }

  #having(sight: Sight<R>, source: Offer<R>): Literal[] {
    return [
      ...this.#trace(sight).asked.get(source.provider)!,
      ...this.#importsOf(source.provider, sight.name).map(denial),
      source.declarer === source.provider ? TRUE : this.#choices.presenceOf(source),
    ];
  }

  /** Closes every way by which the look-up could have gone further than it did. */
  #lacking(sight: Sight<R>, provider: R): Literal[] {
    const { name } = sight;
    const { asked, required } = this.#trace(sight);
    const leadsOn = ({ wire }: Option<R>): boolean =>
      !required.has(wire.provider) && this.#mayExpose(wire.provider, name);
    const facts: Literal[] = [];
    for (const bundle of asked.keys()) {
      const imported = this.#spaces.importOf(bundle, name);
      if (imported) {
        facts.push(this.#literalOf(imported));
        continue;
      }
      facts.push(
        ...this.#importsOf(bundle, name).map(denial),
        ...this.#bundleOptionsOf(bundle).filter(leadsOn).map(denial),
      );
      if (bundle === provider) facts.push(...this.#exportersAmongFragments(bundle, name).map(not));
    }
    for (const bundle of required.keys()) {
      const reexports = this.#bundleOptionsOf(bundle).filter(({ wire }) => isReexport(wire));
      facts.push(...reexports.filter(leadsOn).map(denial));
      if (!asked.has(bundle)) facts.push(...this.#exportersAmongFragments(bundle, name).map(not));
    }
    return facts;
  }

  #trace({ resource, name }: Sight<R>): Trace<R> {
    const asked: Reached<R> = new Map([[resource, []]]);
    const required: Reached<R> = new Map();
    const require = (wire: Wire<R>, before: readonly Literal[]): void => {
      const { provider } = wire;
      if (required.has(provider)) return;
      const path = [...before, this.#literalOf(wire)];
      required.set(provider, path);
      const [own] = this.#spaces.exportsOf(provider, name);
      if (own && !asked.has(provider))
        asked.set(provider, own.declarer === provider ? path : [...path, this.#choices.presenceOf(own)]);
      for (const next of this.#spaces.bundleWiresOf(provider)) if (isReexport(next)) require(next, path);
    };
    for (const [bundle, path] of asked) {
      const imported = this.#spaces.importOf(bundle, name);
      if (!imported) {
        const unimported = [...path, ...this.#importsOf(bundle, name).map(denial)];
        for (const wire of this.#spaces.bundleWiresOf(bundle)) require(wire, unimported);
      } else if (!asked.has(imported.provider)) {
        asked.set(imported.provider, [...path, this.#literalOf(imported)]);
      }
    }
    return { asked, required };
  }

  /** A wire that was there before the search is no choice. */
  #literalOf(wire: Wire<R>): Literal {
    const slots = this.#choices.parties.get(wire.requirer)?.slots;
    const slot = slots?.find(({ requirement }) => requirement === wire.requirement);
    return slot?.options.find((option) => option.wire === wire)?.literal ?? TRUE;
  }

  /** The ways in which a bundle could import a package from another. */
  #importsOf(bundle: R, name: string): Option<R>[] {
    const party = this.#choices.parties.get(bundle);
    const slots = (party && importsOf(party).get(name)) ?? [];
    return slots.flatMap(({ options }) => options).filter(({ wire }) => wire.provider !== bundle);
  }

  #bundleOptionsOf(bundle: R): Option<R>[] {
    const slots = this.#choices.parties.get(bundle)?.slots ?? [];
    return slots
      .filter(({ requirement }) => requirement.namespace === BUNDLE_NAMESPACE)
      .flatMap(({ options }) => options);
  }

  #exportersAmongFragments(host: R, name: string): Literal[] {
    const attachments = [...(this.#choices.parties.get(host)?.attachments ?? [])];
    return attachments.filter(([fragment]) => exportsPackage(fragment, name)).map(([, attached]) => attached);
  }

  /** Whether, in any answer, requiring a bundle could bring in a package. */
  #mayExpose(bundle: R, name: string): boolean {
    const bundles = new Set([bundle]);
    for (const next of bundles) {
      this.#choices.solver.effort += 10;
      if (exportsPackage(next, name) || this.#spaces.exportsOf(next, name).length > 0) return true;
      if (this.#exportersAmongFragments(next, name).length > 0) return true;
      const wires = [
        ...this.#spaces.bundleWiresOf(next),
        ...this.#bundleOptionsOf(next).map(({ wire }) => wire),
      ];
      for (const { provider } of wires.filter(isReexport)) bundles.add(provider);
    }
    return false;
  }
}

function denial<R extends Resource>({ literal }: Option<R>): Literal {
  return not(literal);
}

function exportsPackage({ description }: Resource, packageName: string): boolean {
  return description.capabilities.some(
    ({ namespace, name }) => namespace === PACKAGE_NAMESPACE && name === packageName,
  );
}
