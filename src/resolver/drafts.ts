import { PACKAGE_NAMESPACE } from '../model/capabilities.js';
import type { Party } from './choices.js';
import { isHosted } from './scope.js';
import type { Literal } from './solver.js';
import { isImport, type Declared, type Resource, type Wire, type Wiring } from './wiring.js';

interface Answer {
  holds(literal: Literal): boolean;
}

/** The wiring that an answer gives a party, unless it leaves the party as it is. */
export function draftOf<R extends Resource>(party: Party<R>, answer: Answer): Wiring<R> | undefined {
  const { resource, slots, attachments, base } = party;
  if (!answer.holds(party.literal)) return undefined;
  const wires: Wire<R>[] = [];
  for (const { options } of slots) {
    for (const { wire, literal } of options) {
      const isOwn = wire.provider === resource && isImport(wire.requirement);
      if (!isOwn && answer.holds(literal)) wires.push(wire);
    }
  }
  if (base) return wires.length > 0 ? { ...base, wires: [...base.wires, ...wires] } : undefined;
  const fragments = [...attachments.keys()]
    .filter((fragment) => answer.holds(attachments.get(fragment)!))
    .sort((left, right) => left.id - right.id);

  const isWired = ({ options }: Party<R>['slots'][number]): boolean =>
    options.some(({ wire, literal }) => wire.provider !== resource && answer.holds(literal));
  const capabilities: Declared<R>[] = [];
  for (const declarer of [resource, ...fragments]) {
    for (const capability of declarer.description.capabilities) {
      const { namespace, name } = capability;
      if (isHosted(declarer, capability) !== (declarer !== resource)) continue;
      if (namespace === PACKAGE_NAMESPACE && party.imports.get(name)?.some(isWired)) continue;
      capabilities.push({ capability, declarer });
    }
  }
  return { resource, wires, fragments, capabilities };
}
