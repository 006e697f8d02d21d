import { BUNDLE_NAMESPACE, PACKAGE_NAMESPACE } from '../model/capabilities.js';
import type { Spaces } from './spaces.js';
import { isImport, type Declared, type Offer, type Resource, type Wire } from './wiring.js';

/** A package as one resource has it. */
export interface Sight<R extends Resource> {
  readonly resource: R;
  readonly name: string;
  readonly sources: readonly Offer<R>[];
  readonly imported?: Wire<R>;
}

/** A resource has a package from one place, and something that it is wired to uses it from another. */
export interface UsesConflict<R extends Resource> {
  readonly own: Sight<R>;
  /** The wire that the chain starts with, if that is to a generic capability or an aliased package. */
  readonly wire?: Wire<R>;
  /** Each package is used by a source of the one before. The last is the one in dispute. */
  readonly chain: readonly Sight<R>[];
}

interface Node<R extends Resource> extends Sight<R> {
  used?: readonly Node<R>[];
  /** The search that came here last, and from where. */
  visit: number;
  from?: Node<R>;
  wire?: Wire<R>;
}

/** Finds the `uses` conflicts in one set of wirings. */
export class UsesChecker<R extends Resource> {
  /** How many packages it has looked at. */
  effort = 0;
  readonly #spaces: Spaces<R>;
  readonly #isContested: (packageName: string) => boolean;
  readonly #nodes = new Map<R, Map<string, Node<R>>>();
  #visit = 0;

  constructor(spaces: Spaces<R>, isContested: (packageName: string) => boolean) {
    this.#spaces = spaces;
    this.#isContested = isContested;
  }

  /** Breadth first, so that each chain is as short as can be. */
  conflictsOf(resource: R): UsesConflict<R>[] {
    if (!this.#mayHaveContested(resource)) return [];
    const names = this.#spaces.namesIn(resource);
    const contested = new Map(
      names.filter(this.#isContested).map((name) => [name, this.#node(resource, name)]),
    );
    if (contested.size === 0) return [];

    const visit = ++this.#visit;
    const queue: Node<R>[] = [];
    const reach = (node: Node<R>, from?: Node<R>, wire?: Wire<R>): void => {
      if (node.visit === visit) return;
      node.visit = visit;
      node.from = from;
      node.wire = wire;
      queue.push(node);
    };
    for (const name of names) reach(this.#node(resource, name));
    for (const wire of this.#spaces.wiringOf(resource)!.wires) {
      if (isImport(wire.requirement) || wire.capability.namespace === BUNDLE_NAMESPACE) continue;
      for (const node of this.#usedBy(wire)) reach(node, undefined, wire);
    }

    const conflicts: UsesConflict<R>[] = [];
    for (const node of queue) {
      const own = contested.get(node.name);
      if (own && !agree(own, node)) {
        conflicts.push(conflictAt(own, node, this.#spaces));
        continue;
      }
      node.used ??= node.sources.flatMap((source) => this.#usedBy(source));
      for (const used of node.used) reach(used, node);
    }
    this.effort += queue.length;
    return conflicts;
  }

  /** A quick test that spares most bundles the tables of their packages. */
  #mayHaveContested(resource: R): boolean {
    const { wires, capabilities } = this.#spaces.wiringOf(resource)!;
    const isContested = ({ capability: { namespace, name } }: Declared<R>): boolean =>
      namespace === PACKAGE_NAMESPACE && this.#isContested(name);
    return (
      wires.some((wire) => wire.capability.namespace === BUNDLE_NAMESPACE || isContested(wire)) ||
      capabilities.some(isContested)
    );
  }

  #usedBy({ capability, provider }: Offer<R>): Node<R>[] {
    return capability.uses.map((name) => this.#node(provider, name));
  }

  #node(resource: R, name: string): Node<R> {
    let nodes = this.#nodes.get(resource);
    if (!nodes) this.#nodes.set(resource, (nodes = new Map()));
    let node = nodes.get(name);
    if (!node) {
      const sources = this.#spaces.sources(resource, name);
      node = { resource, name, sources, used: undefined, visit: 0, from: undefined, wire: undefined };
      nodes.set(name, node);
    }
    return node;
  }
}

/** Having only some parts of a split package is no disagreement. */
function agree<R extends Resource>(left: Sight<R>, right: Sight<R>): boolean {
  return isWithin(left, right) || isWithin(right, left);
}

function isWithin<R extends Resource>(part: Sight<R>, whole: Sight<R>): boolean {
  return part.sources.every(({ provider }) => whole.sources.some((source) => source.provider === provider));
}

function conflictAt<R extends Resource>(own: Node<R>, last: Node<R>, spaces: Spaces<R>): UsesConflict<R> {
  const chain: Node<R>[] = [];
  for (let node: Node<R> | undefined = last; node; node = node.from) chain.push(node);
  chain.reverse();
  // Copies, so that a conflict that is kept does not keep the whole graph.
  const sight = ({ resource, name, sources }: Sight<R>): Sight<R> => ({
    resource,
    name,
    sources,
    imported: spaces.importOf(resource, name),
  });
  return { own: sight(own), wire: chain[0]!.wire, chain: chain.map(sight) };
}
