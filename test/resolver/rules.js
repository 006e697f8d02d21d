// The rules of a valid wiring, written for plainness. They share only `satisfies` with the resolver.
import { satisfies } from '../../build/model/capabilities.js';

export const PACKAGE = 'osgi.wiring.package';
export const BUNDLE = 'osgi.wiring.bundle';
export const HOST = 'osgi.wiring.host';

const hasRepeats = (items) => new Set(items).size < items.length;
const isPackage = (name) => (item) => item.capability.namespace === PACKAGE && item.capability.name === name;

export function declaredBy(resource, fragments) {
  return [resource, ...fragments].flatMap((declarer) =>
    declarer.description.capabilities
      .filter(
        ({ namespace }) =>
          (namespace === 'osgi.identity') === (declarer === resource) || !declarer.description.fragment,
      )
      .map((capability) => ({ capability, declarer, provider: resource })),
  );
}

export function requirementsOf(resource, fragments) {
  return [resource, ...fragments]
    .flatMap(({ description }) => description.requirements)
    .filter(({ namespace }) => (namespace === HOST) === resource.description.fragment);
}

/** The first rule that these wirings (`resource`, `wires`, `fragments`) break, if any. */
export function brokenRule(wirings) {
  const world = new World(wirings);
  const singletons = wirings.map(({ resource }) => resource.description).filter(({ singleton }) => singleton);
  if (hasRepeats(singletons.map(({ symbolicName }) => symbolicName))) return 'two singletons';
  for (const check of [fragmentFault, wireFault, usesFault]) {
    for (const wiring of wirings) {
      const fault = check(world, wiring);
      if (fault) return `bundle ${wiring.resource.id}: ${fault}`;
    }
  }
  return undefined;
}

class World {
  constructor(wirings) {
    this.wirings = new Map(wirings.map((wiring) => [wiring.resource, wiring]));
  }

  wires(resource, namespace) {
    return this.wirings.get(resource).wires.filter(({ capability }) => capability.namespace === namespace);
  }

  declared(resource) {
    return declaredBy(resource, this.wirings.get(resource).fragments);
  }

  imported(resource, name) {
    return this.wirings.get(resource).wires.find(isPackage(name));
  }

  /** The bundles that it requires, and those that they re-export. */
  required(resource) {
    const bundles = new Set(this.wires(resource, BUNDLE).map(({ provider }) => provider));
    for (const bundle of bundles) {
      for (const { requirement, provider } of this.wires(bundle, BUNDLE)) {
        if (requirement.directives.visibility === 'reexport') bundles.add(provider);
      }
    }
    return [...bundles];
  }

  /** Every export that makes up a package, as a bundle sees it. */
  sources(resource, name, seen = new Set()) {
    if (seen.has(resource)) return [];
    seen.add(resource);
    const wire = this.imported(resource, name);
    if (wire) return this.sources(wire.provider, name, seen);
    const exporters = this.required(resource).filter((bundle) => this.declared(bundle).some(isPackage(name)));
    return [
      ...exporters.flatMap((bundle) => this.sources(bundle, name, seen)),
      ...this.declared(resource).filter(isPackage(name)),
    ];
  }
}

function fragmentFault(world, { resource, wires, fragments }) {
  if (hasRepeats(fragments.map(({ description }) => description.symbolicName))) return 'a fragment twice';
  const isAttached = (fragment) =>
    world.wirings.get(fragment)?.wires.some(({ provider }) => provider === resource);
  if (!fragments.every(isAttached)) return 'a fragment with no wire to it';
  const isHost = ({ provider }) => world.wirings.get(provider)?.fragments.includes(resource);
  return resource.description.fragment && !wires.every(isHost) ? 'a host that lacks it' : undefined;
}

function wireFault(world, { resource, wires, fragments }) {
  for (const { requirement, capability, provider } of wires) {
    if (!world.wirings.has(provider)) return 'an unresolved provider';
    if (!satisfies(capability, requirement)) return 'a wire that does not match';
    if (!world.declared(provider).some((own) => own.capability === capability)) return 'a foreign capability';
    if (capability.namespace !== PACKAGE) continue;
    if (world.imported(provider, capability.name)) return 'a wire to a substituted export';
    if (world.imported(resource, capability.name).provider !== provider) return 'a package imported twice';
  }
  for (const requirement of requirementsOf(resource, fragments)) {
    const { length } = wires.filter((wire) => wire.requirement === requirement);
    if (length > 1 && !requirement.multiple) return 'too many wires';
    const isOwn =
      requirement.namespace === PACKAGE &&
      !world.imported(resource, requirement.name) &&
      world.declared(resource).some(({ capability }) => satisfies(capability, requirement));
    if (length === 0 && !requirement.optional && !isOwn) return 'a requirement with no wire';
  }
  return undefined;
}

function usesFault(world, { resource, wires }) {
  const names = [...wires, ...world.required(resource).flatMap((bundle) => world.declared(bundle))]
    .filter(({ capability }) => capability.namespace === PACKAGE)
    .map(({ capability }) => capability.name);
  const queue = [
    ...names.flatMap((name) => world.sources(resource, name)),
    ...wires.filter(({ capability }) => !capability.namespace.startsWith('osgi.wiring.')),
  ];
  const seen = new Set();
  for (const { capability, provider } of queue) {
    for (const name of capability.uses) {
      if (seen.has(`${provider.id} ${name}`)) continue;
      seen.add(`${provider.id} ${name}`);
      const sources = world.sources(provider, name);
      const [mine, theirs] = [world.sources(resource, name), sources].map((offers) =>
        offers.map((offer) => offer.provider),
      );
      const agree = mine.every((one) => theirs.includes(one)) || theirs.every((one) => mine.includes(one));
      if (!agree) return `two sources of ${name}`;
      queue.push(...sources);
    }
  }
  return undefined;
}
