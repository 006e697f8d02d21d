import { satisfies } from '../../build/model/capabilities.js';
import { brokenRule, declaredBy, HOST, PACKAGE, requirementsOf } from './rules.js';

function* product([first, ...rest]) {
  if (!first) return yield [];
  for (const tail of product(rest)) for (const item of first) yield [item, ...tail];
}

const subsets = (items) => [...product(items.map((item) => [[], [item]]))].map((parts) => parts.flat());
const hostCapability = (host, fragment) =>
  host.description.capabilities.find((own) => satisfies(own, fragment.description.requirements[0]));

/** Every way of choosing which resources resolve and which fragments attach, beside the `fixed` wirings. */
function* layouts(resources, fixed) {
  const isFixed = (resource) => fixed.some((wiring) => wiring.resource === resource);
  const fragments = resources.filter(({ description }) => description.fragment);
  const choices = resources
    .filter((resource) => !resource.description.fragment && !isFixed(resource))
    .map((resource) => [
      [],
      ...subsets(fragments.filter((fragment) => hostCapability(resource, fragment))).map((attached) => [
        { resource, fragments: attached },
      ]),
    ]);
  for (const layout of product(choices)) yield layout.flat();
}

function waysToMeet(requirement, resource, offers) {
  const wires = offers
    .filter(({ capability }) => satisfies(capability, requirement))
    .map((offer) => ({ ...offer, requirement }));
  if (requirement.multiple) return subsets(wires).filter(({ length }) => length > 0 || requirement.optional);
  const ways = wires.map((wire) =>
    wire.provider === resource && requirement.namespace === PACKAGE ? [] : [wire],
  );
  return requirement.optional ? [[], ...ways] : ways;
}

function fragmentWirings(hosts) {
  return [...new Set(hosts.flatMap(({ fragments }) => fragments))].map((resource) => ({
    resource,
    fragments: [],
    wires: hosts
      .filter(({ fragments }) => fragments.includes(resource))
      .map((host) => ({
        requirement: resource.description.requirements.find(({ namespace }) => namespace === HOST),
        capability: hostCapability(host.resource, resource),
        provider: host.resource,
      })),
  }));
}

function canBeWired(layout, fixedHosts, fragments) {
  const offers = [...layout, ...fixedHosts].flatMap((host) => declaredBy(host.resource, host.fragments));
  const wirings = layout.map((host) =>
    [
      ...product(
        requirementsOf(host.resource, host.fragments).map((need) => waysToMeet(need, host.resource, offers)),
      ),
    ].map((wires) => ({ ...host, wires: wires.flat() })),
  );
  for (const chosen of product(wirings))
    if (!brokenRule([...chosen, ...fixedHosts, ...fragments])) return true;
  return false;
}

/** Each set of resources that can be resolved together, found by trying every wiring. */
export function resolvableSets(resources, fixed) {
  const fixedHosts = fixed.filter(({ resource }) => !resource.description.fragment);
  const valid = [...layouts(resources, fixed)].filter((layout) =>
    canBeWired(layout, fixedHosts, fragmentWirings([...layout, ...fixedHosts])),
  );
  const isBetter = (rival, fragment) =>
    rival.description.symbolicName === fragment.description.symbolicName &&
    (rival.description.version.compareTo(fragment.description.version) || fragment.id - rival.id) > 0;
  const isSuperseded = (fragment, host) =>
    valid
      .flat()
      .some((other) => other.resource === host && other.fragments.some((rival) => isBetter(rival, fragment)));
  return valid
    .filter((layout) =>
      layout.every((host) => !host.fragments.some((one) => isSuperseded(one, host.resource))),
    )
    .map(
      (layout) => new Set([...layout, ...fixedHosts].flatMap((host) => [host.resource, ...host.fragments])),
    );
}
