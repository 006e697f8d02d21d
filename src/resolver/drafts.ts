import { PACKAGE_NAMESPACE } from '../model/capabilities.js';
import { importsOf, type Party, type Slot } from './party.js';
import { isHosted } from './scope.js';
import type { Literal } from './solver.js';
import { isImport, type Declared, type Resource, type Wire, type Wiring } from './wiring.js';

interface Answer {
  holds(literal: Literal): boolean;
}

/**
 * The wiring that an answer gives a party, unless it leaves the party as it is. If that is the same as
 * `previous`, so is the object, and what was worked out about it still counts.
 */
export function draftOf<R extends Resource>(
  party: Party<R>,
  answer: Answer,
  previous?: Wiring<R>,
): Wiring<R> | undefined {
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
  const fragments: R[] = [];
  for (const [fragment, attached] of attachments) if (answer.holds(attached)) fragments.push(fragment);
  if (fragments.length > 1) fragments.sort((left, right) => left.id - right.id);
  if (previous && areSame(previous.wires, wires) && areSame(previous.fragments, fragments)) return previous;
  return { resource, wires, fragments, capabilities: capabilitiesOf(party, fragments, answer) };
}

function capabilitiesOf<R extends Resource>(
  party: Party<R>,
  fragments: readonly R[],
  answer: Answer,
): Declared<R>[] {
  const { resource, isSubstitutable } = party;
  const isWired = ({ options }: Slot<R>): boolean =>
    options.some(({ wire, literal }) => wire.provider !== resource && answer.holds(literal));
  const capabilities: Declared<R>[] = [];
  for (const declarer of [resource, ...fragments]) {
    for (const capability of declarer.description.capabilities) {
      const { namespace, name } = capability;
      if (isHosted(declarer, capability) !== (declarer !== resource)) continue;
      if (isSubstitutable && namespace === PACKAGE_NAMESPACE && importsOf(party).get(name)?.some(isWired))
        continue;
      capabilities.push({ capability, declarer });
    }
  }
  return capabilities;
}

function areSame<T>(left: readonly T[], right: readonly T[]): boolean {
  return left.length === right.length && left.every((item, index) => item === right[index]);
}
