import { attributeText, typedAttributes, type Attributes } from './attributes.js';
import { PACKAGE_NAMESPACE, type Capability, type Directives, type Requirement } from './capabilities.js';
import { headerError, splitList, type Clause } from './clauses.js';
import { quote } from './errors.js';
import type { FilterNode } from './filter-syntax.js';
import { Filter, itemsOf, ownValue } from './filter.js';
import { VersionRange } from './version-range.js';
import { Version } from './version.js';

export interface Identity {
  readonly symbolicName: string;
  readonly version: Version;
}

const NAME = /^(?:@[\p{L}\p{M}\p{N}_$~.-]+\/)?[\p{L}\p{M}\p{N}_$~-][\p{L}\p{M}\p{N}_$~.-]*$/u;
const EMPTY = Object.freeze({});
const PACKAGE_RANGE_KEYS = ['version', 'specification-version', 'bundle-version'];

export function isValidName(name: string): boolean {
  return NAME.test(name);
}

/** Names are dotted (`com.acme.api`) or npm's (`zod`, `@acme/api`). */
export function checkName(name: string, what: string): string {
  if (isValidName(name)) return name;
  throw headerError(`${quote(name)} is not a valid ${what}. Write one like com.acme.api, zod or @acme/api.`);
}

/** A directive that has only a few meaningful values; the first is its default. */
export function choiceOf(clause: Clause, directive: string, choices: readonly [string, ...string[]]): string {
  const value = clause.directives.get(directive)?.trim() ?? choices[0];
  if (choices.includes(value)) return value;
  throw headerError(`${directive}:=${quote(value)} is not one of ${choices.join(', ')}.`);
}

export function capabilityOf(
  namespace: string,
  clause: Clause,
  attributes: Attributes,
  version: Version,
): Capability {
  const mandatory = splitList(clause.directives.get('mandatory'));
  const undeclared = mandatory.find((key) => !Object.hasOwn(attributes, key));
  if (undeclared !== undefined) {
    throw headerError(`mandatory:= names ${quote(undeclared)}, which is not an attribute of the clause.`);
  }
  return {
    namespace,
    name: String(ownValue(attributes, namespace) ?? ''),
    version,
    attributes,
    directives: directivesOf(clause),
    uses: splitList(clause.directives.get('uses')).map((name) => checkName(name, 'package name in uses:=')),
    mandatory,
  };
}

export function exportsOf(clause: Clause, owner: Identity): Capability[] {
  for (const key of ['bundle-symbolic-name', 'bundle-version']) {
    if (clause.attributes.has(key)) throw headerError(`an export cannot set ${key}: it has its bundle's.`);
  }
  const version = packageVersion(clause, (text) => Version.parse(text)) ?? Version.zero;
  const declared = Object.entries(typedAttributes(clause)).filter(([key]) => key !== 'specification-version');
  return clause.names.map((name) => {
    const attributes = Object.assign(Object.fromEntries(declared), {
      [PACKAGE_NAMESPACE]: checkName(name, 'package name'),
      version,
      'bundle-symbolic-name': owner.symbolicName,
      'bundle-version': owner.version,
    });
    return capabilityOf(PACKAGE_NAMESPACE, clause, attributes, version);
  });
}

export function importsOf(clause: Clause, { dynamic }: { dynamic: boolean }): Requirement[] {
  const range = packageVersion(clause, (text) => VersionRange.parse(text)) ?? VersionRange.any;
  const bundleRange = bundleRangeOf(clause);
  return clause.names.map((name) => {
    const isPattern = dynamic && /^(?:[^*\s]+[./-])?\*$/.test(name);
    if (/^(?:node:|keelson\/)/.test(name))
      throw headerError(`${quote(name)} needs no import: every bundle sees it. Leave it out.`);
    if (!isPattern) checkName(name, dynamic ? 'package name or pattern' : 'package name');
    return namedRequirement(PACKAGE_NAMESPACE, name, clause, range, bundleRange);
  });
}

/** A clause of Require-Bundle or Fragment-Host. */
export function bundleRequirementsOf(namespace: string, clause: Clause): Requirement[] {
  choiceOf(clause, 'visibility', ['private', 'reexport']);
  const range = bundleRangeOf(clause) ?? VersionRange.any;
  return clause.names.map((name) =>
    namedRequirement(namespace, checkName(name, 'symbolic name'), clause, range),
  );
}

export function genericCapabilitiesOf(clause: Clause): Capability[] {
  const attributes = typedAttributes(clause);
  const versions = itemsOf(attributes.version).filter((item) => item instanceof Version);
  const version = versions.sort((left, right) => right.compareTo(left))[0] ?? Version.zero;
  const capabilities = genericNamespaces(clause).map((name) =>
    capabilityOf(name, clause, attributes, version),
  );
  return isEffective(clause) ? capabilities : [];
}

export function genericRequirementsOf(clause: Clause): Requirement[] {
  typedAttributes(clause);
  const filterText = clause.directives.get('filter');
  const rangeText = clause.directives.get('range');
  const filter = filterText === undefined ? undefined : Filter.parse(filterText);
  const requirements = genericNamespaces(clause).map((namespace) => ({
    namespace,
    range: rangeText === undefined ? VersionRange.any : VersionRange.parse(rangeText),
    attributes: {},
    named: filter ? keysOf(filter.root) : [],
    filter,
    directives: directivesOf(clause),
    optional: isOptional(clause),
    multiple: choiceOf(clause, 'cardinality', ['single', 'multiple']) === 'multiple',
  }));
  return isEffective(clause) ? requirements : [];
}

/** One literal makes them all: under Node 20, each object that extends a spread gets a hidden class of its own. */
function namedRequirement(
  namespace: string,
  name: string,
  clause: Clause,
  range: VersionRange,
  bundleRange?: VersionRange,
): Requirement {
  const keys = [...clause.attributes.keys()];
  const rangeKeys = namespace === PACKAGE_NAMESPACE ? PACKAGE_RANGE_KEYS : ['bundle-version'];
  const plainKeys = keys.filter((key) => !rangeKeys.includes(key));
  return {
    namespace,
    name,
    range,
    bundleRange,
    attributes:
      plainKeys.length === 0
        ? EMPTY
        : Object.fromEntries(plainKeys.map((key) => [key, attributeText(clause, key)!])),
    named: [namespace, ...keys.map((key) => (key === 'specification-version' ? 'version' : key))],
    directives: directivesOf(clause),
    optional: isOptional(clause),
    multiple: false,
  };
}

/** `specification-version` is the old name of `version`. */
function packageVersion<T extends Version | VersionRange>(
  clause: Clause,
  parse: (text: string) => T,
): T | undefined {
  const [current, old] = ['version', 'specification-version'].map((key) => {
    const text = attributeText(clause, key);
    return text === undefined ? undefined : parse(text);
  });
  if (current && old && current.toString() !== old.toString()) {
    throw headerError(`version ${current.toString()} and specification-version ${old.toString()} differ.`);
  }
  return current ?? old;
}

function bundleRangeOf(clause: Clause): VersionRange | undefined {
  const text = attributeText(clause, 'bundle-version');
  return text === undefined ? undefined : VersionRange.parse(text);
}

function genericNamespaces(clause: Clause): string[] {
  return clause.names.map((namespace) => {
    if (!namespace.startsWith('osgi.wiring.')) return checkName(namespace, 'namespace');
    throw headerError(
      `${quote(namespace)} is reserved. Use the package, bundle and fragment headers for it.`,
    );
  });
}

function directivesOf({ directives }: Clause): Directives {
  return directives.size === 0 ? EMPTY : Object.fromEntries(directives);
}

function isOptional(clause: Clause): boolean {
  return choiceOf(clause, 'resolution', ['mandatory', 'optional']) === 'optional';
}

function isEffective(clause: Clause): boolean {
  return (clause.directives.get('effective') ?? 'resolve') === 'resolve';
}

function keysOf(node: FilterNode): string[] {
  if ('key' in node) return [node.key];
  return node.kind === '!' ? [] : node.operands.flatMap(keysOf);
}
