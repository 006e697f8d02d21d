// Reads jboss-classloading.xml and jboss-web.xml.
import { DEFAULT_DOMAIN, type DomainPolicy } from '../../model/domain.js';
import { quote } from '../../model/errors.js';
import type { Version } from '../../model/version.js';
import type { XmlElement } from '../../model/xml.js';
import {
  checkAttributes,
  checkChildren,
  childOf,
  flagOf,
  nameOf,
  refuse,
  textOf,
  versionOf,
  wordOf,
} from './element.js';

export interface Offered {
  /** `module`, `package`, or the name of an element from another XML namespace. */
  readonly kind: string;
  readonly name: string;
  readonly version: Version | undefined;
}

export interface Needed extends Omit<Offered, 'version'> {
  readonly range: string | undefined;
  readonly optional: boolean;
  readonly reExport: boolean;
  readonly dynamic: boolean;
  readonly isAfterOwn: boolean;
}

export interface Loading {
  readonly name?: string;
  readonly version?: Version;
  /** With no name, the bundle has a domain to itself. */
  readonly policy: Omit<DomainPolicy, 'name'> & { readonly name: string | undefined };
  readonly exportAll?: 'ALL' | 'NON_EMPTY';
  readonly importAll: boolean;
  readonly excludedExport: readonly string[];
  readonly capabilities: readonly Offered[];
  readonly requirements: readonly Needed[];
}

type Delegation = Pick<DomainPolicy, 'before' | 'after'>;

const NAMESPACE = 'urn:jboss:classloading:1.0';
const PARENT_FIRST: Delegation = { before: ['*'], after: [] };
const PARENT_LAST: Delegation = { before: [], after: ['*'] };
/** Node's built-in modules stand for Java's own classes, and those always come first. */
const PARENT_POLICIES: Readonly<Record<string, Delegation>> = {
  BEFORE: PARENT_FIRST,
  BEFORE_BUT_JAVA_ONLY: { before: [], after: [] },
  AFTER: PARENT_LAST,
  AFTER_BUT_JAVA_BEFORE: PARENT_LAST,
  AFTER_BUT_ONLY_JAVA_BEFORE: PARENT_LAST,
};
const ATTRIBUTES =
  'name version domain parent-domain parent-first export-all import-all included excluded excludedExport'.split(
    ' ',
  );
const IDLE_FLAGS = ['top-level-classloader', 'cache', 'blackList'];
const CHILDREN =
  'capabilities requirements parent-policy included-filter excluded-filter excluded-export-filter'.split(' ');
const NEED_ATTRIBUTES =
  'name version from to from-inclusive to-inclusive optional reExport dynamic importType'.split(' ');

export function readClassloading(root: XmlElement): Loading {
  if (root.name !== 'classloading' || !['', NAMESPACE].includes(root.namespace))
    refuse(root, `the root element must be <classloading xmlns="${NAMESPACE}">.`);
  checkAttributes(root, [...ATTRIBUTES, ...IDLE_FLAGS, 'shutdown']);
  checkChildren(root, CHILDREN);
  for (const flag of IDLE_FLAGS) flagOf(root, flag);
  wordOf(root, 'shutdown', ['UNREGISTER', 'GARBAGE_COLLECTION']);
  const listed = (attribute: string, child: string): string[] => [
    ...patternsIn(root, textOf(root, attribute) ?? ''),
    ...filterOf(childOf(root, child)),
  ];
  const included = listed('included', 'included-filter');
  const name = textOf(root, 'domain');
  const parent = textOf(root, 'parent-domain');
  if (name !== undefined && name === parent && name !== DEFAULT_DOMAIN)
    refuse(root, 'a domain cannot be its own parent-domain.');
  return {
    name: textOf(root, 'name') && nameOf(root),
    version: versionOf(root, 'version'),
    policy: {
      name: name ?? ((parent ?? DEFAULT_DOMAIN) === DEFAULT_DOMAIN ? DEFAULT_DOMAIN : undefined),
      parent,
      ...delegationOf(root),
      included: included.length > 0 ? included : ['*'],
      excluded: listed('excluded', 'excluded-filter'),
    },
    exportAll: wordOf(root, 'export-all', ['ALL', 'NON_EMPTY']),
    importAll: flagOf(root, 'import-all') ?? false,
    excludedExport: listed('excludedExport', 'excluded-export-filter'),
    capabilities: itemsOf(root, 'capabilities', ['module', 'package']).map(offered),
    requirements: itemsOf(root, 'requirements', ['module', 'package', 'uses']).map(needed),
  };
}

/** Nothing if the file says nothing about loading. */
export function readJbossWeb(root: XmlElement): Loading | undefined {
  if (root.name !== 'jboss-web') refuse(root, 'the root element must be <jboss-web>.');
  const loading = childOf(root, 'class-loading');
  if (!loading) return undefined;
  checkAttributes(loading, ['java2ClassLoadingCompliance', 'id']);
  checkChildren(loading, ['loader-repository']);
  const repository = childOf(loading, 'loader-repository');
  if (repository) checkChildren(repository, ['loader-repository-config']);
  const isParentFirst =
    flagOf(loading, 'java2ClassLoadingCompliance') ?? repository?.children.some(delegatesToParent);
  return {
    policy: {
      name: repository?.text.trim() || undefined,
      parent: undefined,
      ...(isParentFirst ? PARENT_FIRST : PARENT_LAST),
      included: ['*'],
      excluded: [],
    },
    exportAll: 'NON_EMPTY',
    importAll: true,
    excludedExport: [],
    capabilities: [],
    requirements: [],
  };
}

function delegatesToParent(config: XmlElement): boolean {
  const value = /java2ParentDelegation\s*=\s*([^\s;,]*)/i.exec(config.text)?.[1]?.toLowerCase() ?? 'false';
  if (value === 'true' || value === 'false') return value === 'true';
  return refuse(config, `java2ParentDelegation cannot be ${quote(value)}. Expected true or false.`);
}

function delegationOf(root: XmlElement): Delegation {
  const byFlag = flagOf(root, 'parent-first') === false ? PARENT_LAST : PARENT_FIRST;
  const policy = childOf(root, 'parent-policy');
  if (!policy) return byFlag;
  checkAttributes(policy, ['name']);
  checkChildren(policy, ['before-filter', 'after-filter', 'description']);
  const name = wordOf(policy, 'name', Object.keys(PARENT_POLICIES));
  if (name) return PARENT_POLICIES[name]!;
  const [before, after] = [childOf(policy, 'before-filter'), childOf(policy, 'after-filter')];
  return before || after ? { before: filterOf(before), after: filterOf(after) } : byFlag;
}

function filterOf(filter: XmlElement | undefined): string[] {
  if (!filter) return [];
  if (filter.children.length > 0 || filter.attributes.has('filter-classname'))
    refuse(
      filter,
      'a filter that is a Java class cannot run here. List the packages as its text, with * as a wildcard.',
    );
  return patternsIn(filter, filter.text);
}

function patternsIn(element: XmlElement, text: string): string[] {
  const patterns = text.split(/[\s,]+/).filter(Boolean);
  const bad = patterns.find((pattern) => !/^[\p{L}\p{M}\p{N}_$~.@/*-]+$/u.test(pattern));
  return bad ? refuse(element, `${quote(bad)} is not a package name. Part the names with commas.`) : patterns;
}

function itemsOf(root: XmlElement, name: string, kinds: readonly string[]): readonly XmlElement[] {
  const list = childOf(root, name);
  if (!list) return [];
  const own = list.children.filter(({ namespace }) => namespace === root.namespace);
  checkChildren(list, kinds, own);
  return list.children;
}

function offered(element: XmlElement): Offered {
  checkAttributes(element, ['name', 'version']);
  return { kind: element.name, name: nameOf(element), version: versionOf(element, 'version') };
}

function needed(element: XmlElement): Needed {
  checkAttributes(element, NEED_ATTRIBUTES);
  const isUses = element.name === 'uses';
  const kind = isUses ? 'package' : element.name;
  const dynamic = flagOf(element, 'dynamic') ?? false;
  const isPattern =
    dynamic && kind === 'package' && /^(?:[\w.@/-]+[./-])?\*$/.test(textOf(element, 'name') ?? '');
  return {
    kind,
    name: isPattern ? textOf(element, 'name')! : nameOf(element),
    range: rangeOf(element),
    optional: (flagOf(element, 'optional') ?? false) || isUses,
    reExport: flagOf(element, 'reExport') ?? false,
    dynamic,
    isAfterOwn: wordOf(element, 'importType', ['BEFORE', 'AFTER']) === 'AFTER',
  };
}

function rangeOf(element: XmlElement): string | undefined {
  const [exact, from, to] = ['version', 'from', 'to'].map((name) => versionOf(element, name)?.toString());
  const opening = flagOf(element, 'from-inclusive') === false ? '(' : '[';
  const closing = flagOf(element, 'to-inclusive') ? ']' : ')';
  if (exact && (from ?? to)) refuse(element, 'version is exact, so it cannot be given with from or to.');
  if (exact) return `[${exact},${exact}]`;
  if (to) return `${from ? opening + from : '[0.0.0'},${to}${closing}`;
  if (!from || opening === '[') return from;
  // npm's ranges know no qualifiers, and an interval needs an end.
  return versionOf(element, 'from')!.qualifier ? `(${from},${2 ** 31 - 1}.0.0)` : `>${from}`;
}
