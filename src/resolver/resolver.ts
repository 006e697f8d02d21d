import { PACKAGE_NAMESPACE, satisfies, type Requirement } from '../model/capabilities.js';
import { nameAndVersion } from '../model/description.js';
import type {
  DynamicResolution,
  Explanation,
  MissingRequirement,
  Offer,
  Resolution,
  Resource,
  View,
  Wiring,
} from './wiring.js';

export class Resolver<R extends Resource> {
  readonly #resources = new Set<R>();
  readonly #retired = new Set<R>();
  readonly #wirings = new Map<R, Wiring<R>>();

  add(resource: R): void {
    this.#resources.add(resource);
  }

  remove(resource: R): void {
    this.#resources.delete(resource);
    this.#retired.delete(resource);
  }

  retire(resource: R): void {
    this.#retired.add(resource);
  }

  wiringOf(resource: R): Wiring<R> | undefined {
    return this.#wirings.get(resource);
  }

  dependentsOf(resource: R): R[] {
    return [...this.#wirings.values()]
      .filter(({ wires }) => wires.some(({ provider }) => provider === resource))
      .map((wiring) => wiring.resource);
  }

  async resolve(targets: Iterable<R>, view: View<R> = {}): Promise<Resolution<R>> {
    const { alive, isResolved } = this.#viable(view);
    const wanted = [...targets];
    const queue = new Set(wanted.filter((target) => alive.has(target)));
    const wirings: Wiring<R>[] = [];
    for (const resource of queue) {
      if (isResolved(resource)) continue;
      const wires = resource.description.requirements.flatMap((requirement) =>
        offersFor(requirement, alive)
          .sort(
            (a, b) =>
              Number(isResolved(b.provider)) - Number(isResolved(a.provider)) ||
              b.capability.version.compareTo(a.capability.version) ||
              a.provider.id - b.provider.id,
          )
          .slice(0, requirement.multiple ? undefined : 1)
          .filter(({ provider }) => provider !== resource)
          .map((offer) => ({ ...offer, requirement, requirer: resource })),
      );
      for (const { provider } of wires) queue.add(provider);
      const capabilities = resource.description.capabilities.map((capability) => ({
        capability,
        declarer: resource,
      }));
      wirings.push({ resource, wires, fragments: [], capabilities });
    }
    return { wirings, unresolved: wanted.filter((target) => !alive.has(target)), gaveUp: false };
  }

  commit(wirings: Iterable<Wiring<R>>): void {
    for (const wiring of wirings) this.#wirings.set(wiring.resource, wiring);
  }

  unresolve(resources: Iterable<R>): void {
    for (const resource of resources) this.#wirings.delete(resource);
  }

  /** Changes nothing: pass the result's `wirings` to `commit`. */
  resolveDynamic(resource: R, packageName: string): DynamicResolution<R> | undefined {
    const wiring = this.#wirings.get(resource);
    for (const requirement of resource.description.dynamicImports) {
      const offer = offersFor(requirement, this.#wirings.keys()).find(
        ({ capability }) => capability.name === packageName,
      );
      if (!offer || !wiring) continue;
      const wire = { ...offer, requirement, requirer: resource };
      return { wire, wirings: [{ ...wiring, wires: [...wiring.wires, wire] }] };
    }
    return undefined;
  }

  explain(resource: R, view: View<R> = {}): Explanation {
    const problems = this.missingRequirements(resource, view).map(
      ({ resource: { id, description }, requirement }) => ({
        kind: 'missing' as const,
        bundle: id,
        message: `${nameAndVersion(description)} cannot start: it imports ${requirement.name ?? requirement.namespace} ${requirement.range.toString()}, and nothing exports that.`,
        remedy: 'Install it.',
      }),
    );
    return { problems, text: problems.map(({ message, remedy }) => `${message}\n${remedy}`).join('\n') };
  }

  packageSources(resource: R, packageName: string): readonly R[] {
    return this.packageOffers(resource, packageName).map(({ provider }) => provider);
  }

  /** The exports behind `packageSources`: the import's, else the required bundles' in order and then its own. */
  packageOffers(resource: R, packageName: string): readonly Offer<R>[] {
    const wiring = this.#wirings.get(resource);
    const isIt = ({ capability }: Pick<Offer<R>, 'capability'>): boolean =>
      capability.namespace === PACKAGE_NAMESPACE && capability.name === packageName;
    const wire = wiring?.wires.find(isIt);
    return wire
      ? [wire]
      : (wiring?.capabilities.filter(isIt).map((own) => ({ ...own, provider: resource })) ?? []);
  }

  adviseImport(resource: R, packageName: string): string {
    return `Add ${packageName} to the Import-Package header of ${resource.description.symbolicName}.`;
  }

  missingRequirements(resource: R, view: View<R> = {}): MissingRequirement<R>[] {
    const { alive, present } = this.#viable(view);
    const missing: MissingRequirement<R>[] = [];
    const queue = new Set([resource]);
    for (const next of queue) {
      for (const requirement of next.description.requirements) {
        if (requirement.optional || offersFor(requirement, alive).length > 0) continue;
        const offers = offersFor(requirement, present);
        if (offers.length === 0) missing.push({ resource: next, requirement });
        for (const { provider } of offers) queue.add(provider);
      }
    }
    return missing;
  }

  #viable(view: View<R>): { present: Set<R>; alive: Set<R>; isResolved: (resource: R) => boolean } {
    const present = new Set([...this.#resources, ...(view.add ?? [])]);
    for (const resource of view.remove ?? []) present.delete(resource);
    const unresolved = new Set(view.unresolve);
    const isResolved = (resource: R): boolean => this.#wirings.has(resource) && !unresolved.has(resource);
    const alive = new Set(present);
    for (let before = -1; before !== alive.size;) {
      before = alive.size;
      for (const resource of alive) {
        const lacks = (requirement: Requirement): boolean =>
          !requirement.optional && offersFor(requirement, alive).length === 0;
        if (!isResolved(resource) && resource.description.requirements.some(lacks)) alive.delete(resource);
      }
    }
    return { present, alive, isResolved };
  }
}

function offersFor<R extends Resource>(requirement: Requirement, resources: Iterable<R>): Offer<R>[] {
  return [...resources].flatMap((provider) =>
    provider.description.capabilities
      .filter((capability) => satisfies(capability, requirement))
      .map((capability) => ({ capability, provider, declarer: provider })),
  );
}
