// Loading domains narrow and order a requirement's candidates. The search itself knows nothing of them.
import { BUNDLE_NAMESPACE, PACKAGE_NAMESPACE, type Requirement } from '../model/capabilities.js';
import { splitList } from '../model/clauses.js';
import { covers, DEFAULT_DOMAIN, DOMAIN_NAMESPACE, type DomainPolicy } from '../model/domain.js';
import type { Offer, Resource, Wiring } from './wiring.js';

interface Surroundings<R extends Resource> {
  named(namespace: string, name: string): readonly Offer<R>[];
  isRetired(resource: R): boolean;
  wiringOf(resource: R): Wiring<R> | undefined;
}

/** The place of the system bundle, which no domain can be named after. */
const HOST = '';

export function domainOf({ description }: Resource): string {
  return description.domain?.name ?? DEFAULT_DOMAIN;
}

/** One with `from:=` stands for what a domain shows a bundle unasked, and names the parts of the look-up. */
export function isImplicit({ domain, directives }: Requirement): boolean {
  return domain !== undefined && directives.from !== undefined;
}

/** The offers that a requirement's domain lets it see. */
export function visibleOffers<R extends Resource>(
  scope: Surroundings<R>,
  requirement: Requirement,
  offers: readonly Offer<R>[],
): readonly Offer<R>[] {
  if (!requirement.domain) {
    if (offers.every(({ declarer }) => !declarer.description.domain)) return offers;
    const isScoped = [PACKAGE_NAMESPACE, BUNDLE_NAMESPACE].includes(requirement.namespace);
    return isScoped ? offers.filter(({ declarer }) => domainOf(declarer) === DEFAULT_DOMAIN) : offers;
  }
  const places = placesFor(scope, requirement);
  // Unasked, a new revision must not be handed the code of the one that it succeeds.
  const isStale = (declarer: R): boolean => isImplicit(requirement) && scope.isRetired(declarer);
  return offers.filter(({ declarer }) => places.includes(placeOf(declarer)) && !isStale(declarer));
}

/** Puts the order of look-up above the usual preferences. Unasked, a domain gives its first exporter. */
export function inDomainOrder<R extends Resource>(
  scope: Surroundings<R>,
  requirement: Requirement,
  offers: Offer<R>[],
): Offer<R>[] {
  if (!requirement.domain) return offers;
  const places = placesFor(scope, requirement);
  const rankOf = ({ declarer }: Offer<R>): number => places.indexOf(placeOf(declarer));
  const byAge = ({ provider: left }: Offer<R>, { provider: right }: Offer<R>): number =>
    Number(!scope.wiringOf(left)) - Number(!scope.wiringOf(right)) || left.id - right.id;
  return offers.sort(
    (left, right) => rankOf(left) - rankOf(right) || (isImplicit(requirement) ? byAge(left, right) : 0),
  );
}

function placeOf(resource: Resource): string {
  return resource.id === 0 ? HOST : domainOf(resource);
}

function placesFor<R extends Resource>(scope: Surroundings<R>, requirement: Requirement): string[] {
  const name = requirement.directives.alias ?? requirement.name!;
  const seen = new Set<string>();

  function lookUp(policy: DomainPolicy, parts: readonly string[] = ['before', 'domain', 'after']): string[] {
    seen.add(policy.name);
    const above = placesIn(policy.parent);
    const isBefore = covers(policy.before, name);
    // A filter on the parent keeps out only what nobody asked for.
    const isAfter = !isBefore && (covers(policy.after, name) || !isImplicit(requirement));
    return [
      ...(isBefore && parts.includes('before') ? above : []),
      ...(parts.includes('domain') ? [policy.name] : []),
      ...(isAfter && parts.includes('after') ? above : []),
    ];
  }

  function placesIn(domain: string | undefined): string[] {
    if (domain === undefined) return [HOST];
    // Domains that are each other's parents still lead to the default one.
    if (domain === DEFAULT_DOMAIN || seen.has(domain)) return [HOST, DEFAULT_DOMAIN];
    const [founder] = scope
      .named(DOMAIN_NAMESPACE, domain)
      .map(({ declarer }) => declarer)
      .filter((member) => domainOf(member) === domain)
      .sort(
        (left, right) => Number(scope.isRetired(left)) - Number(scope.isRetired(right)) || left.id - right.id,
      );
    return founder ? lookUp(founder.description.domain!) : placesIn(DEFAULT_DOMAIN);
  }

  return lookUp(
    requirement.domain!,
    isImplicit(requirement) ? splitList(requirement.directives.from) : undefined,
  );
}
