import { BUNDLE_NAMESPACE, PACKAGE_NAMESPACE } from '../model/capabilities.js';
import type { Choices, Slot } from './choices.js';
import { not, TRUE, type Literal } from './solver.js';
import type { Spaces } from './spaces.js';
import type { Sight, UsesConflict } from './uses.js';
import type { Resource } from './wiring.js';

/** The choices in the solver's current answer that bring a conflict about, in any answer that has them all. */
export function choicesBehind<R extends Resource>(
  { own, wire, chain }: UsesConflict<R>,
  { solver, parties }: Choices<R>,
  spaces: Spaces<R>,
): Literal[] {
  const party = parties.get(own.resource)!;
  const facts = new Set([party.literal]);

  function addSlot({ options }: Slot<R>): void {
    const chosen = options.find(({ literal }) => solver.holds(literal));
    if (chosen) facts.add(chosen.literal);
    else for (const { literal } of options) facts.add(not(literal));
  }

  function addSight({ resource, name }: Sight<R>): void {
    const consulted = new Set<R>();
    spaces.sources(resource, name, consulted);
    for (const viewer of consulted) {
      parties.get(viewer)?.imports.get(name)?.forEach(addSlot);
      if (spaces.importOf(viewer, name)) continue;
      for (const bundle of [viewer, ...spaces.requiredBy(viewer)]) addExporter(bundle, name);
    }
  }

  /** What decides which bundles it requires, and whether it exports the package. */
  function addExporter(bundle: R, packageName: string): void {
    const { slots = [], attachments = [] } = parties.get(bundle) ?? {};
    for (const slot of slots) if (slot.requirement.namespace === BUNDLE_NAMESPACE) addSlot(slot);
    for (const [{ description }, attached] of attachments) {
      const exportsIt = description.capabilities.some(
        ({ namespace, name }) => namespace === PACKAGE_NAMESPACE && name === packageName,
      );
      if (exportsIt) facts.add(solver.holds(attached) ? attached : not(attached));
    }
  }

  if (wire) {
    const option = party.slots.flatMap(({ options }) => options).find((other) => other.wire === wire);
    facts.add(option?.literal ?? TRUE);
  }
  addSight(own);
  chain.forEach(addSight);
  facts.delete(TRUE);
  return [...facts];
}
