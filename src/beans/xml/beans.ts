import * as types from '../metadata/types.js';
import { compact, type BeanMetadata } from '../metadata/types.js';
import { Element, type Shape } from './element.js';
import type { XmlElement } from '../../model/xml.js';
import { ValueReader } from './values.js';

export const DEFAULT_CHILDREN = ['annotation', 'classloader', ...types.PHASES];

export const BEAN = {
  attributes: [
    ...['name', 'class', 'mode', 'scope', 'access-mode', 'error-handling', 'autowire-candidate'],
    ...['parent', 'abstract', 'autowire-type'],
  ],
  children: [
    ...['constructor', 'property', 'alias', 'related-class', 'qualifier', 'depends', 'demand', 'supply'],
    ...['install', 'uninstall', 'incallback', 'uncallback', 'publish', ...DEFAULT_CHILDREN],
  ],
};

const SHAPES: Readonly<Record<string, Shape>> = {
  bean: BEAN,
  beanfactory: { ...BEAN, attributes: ['name', 'class', 'factoryClass', 'mode', 'access-mode'] },
  lazy: { attributes: ['name', 'bean', 'exposeClass'], children: ['interface'] },
};
const CALL = ['parameter', 'annotation'];
const LIFECYCLE: Shape = { attributes: ['method', 'ignored'], children: CALL };
const INSTALL: Shape = { attributes: ['method', 'bean', 'state', 'whenRequired'], children: CALL };
const CALLBACK: Shape = {
  attributes: ['method', 'property', 'signature', 'class', 'cardinality', 'state', 'whenRequired'],
  children: ['annotation', 'qualifier'],
};
const DEMAND: Shape = { attributes: ['state', 'whenRequired', 'targetState', 'transformer'], text: true };
const SUPPLY: Shape = { attributes: ['class'], text: true };
const DEPENDS: Shape = { text: true };
const RELATED: Shape = { attributes: ['name'] };
const PUBLISH: Shape = { attributes: ['key'], children: ['property'] };

const values = new ValueReader(readBeanElement);

/** Reads a `bean`, `beanfactory` or `lazy`. */
export function readBeanElement(node: XmlElement, outer: Element): BeanMetadata {
  const element = new Element(node, node.attributes.get('name') ?? outer.bean, SHAPES[node.name]!);
  if (node.name === 'bean') return readBean(element);
  if (node.name === 'beanfactory') {
    return { ...readBean(element), beanFactory: compact({ factoryClass: element.optional('factoryClass') }) };
  }
  const bean = element.required('bean');
  const isNested = outer.node.name !== 'deployment';
  return compact({
    name: element.optional('name') ?? (isNested ? undefined : `${bean}Proxy`),
    lazy: compact({ bean, exposeClass: element.flag('exposeClass') }),
    relatedClasses: element.texts('interface', 'a class name'),
    source: element.source,
  });
}

export function readBean(element: Element): BeanMetadata {
  element.flag('abstract');
  element.choice('autowire-type', ['None', 'ByClass', 'ByName', 'Constructor', 'Auto']);
  return compact({
    name: element.optional('name'),
    class: element.optional('class'),
    aliases: element.texts('alias', 'the alias'),
    relatedClasses: element.each('related-class', RELATED, (related) => related.required('name')),
    qualifiers: element.texts('qualifier', 'a label'),
    scope: element.node.name === 'bean' ? element.choice('scope', types.BEAN_SCOPES) : undefined,
    accessMode: element.choice('access-mode', types.ACCESS_MODES),
    errorHandling: element.choice('error-handling', types.ERROR_HANDLING),
    autowireCandidate: element.flag('autowire-candidate'),
    construction: values.construction(element),
    properties: values.properties(element),
    depends: element.each('depends', DEPENDS, (item) => ({
      bean: item.text('a bean name'),
      source: item.source,
    })),
    demands: element.each('demand', DEMAND, readDemand),
    supplies: element.each('supply', SUPPLY, readSupply),
    installs: element.each('install', INSTALL, readInstall),
    uninstalls: element.each('uninstall', INSTALL, readInstall),
    incallbacks: element.each('incallback', CALLBACK, readCallback),
    uncallbacks: element.each('uncallback', CALLBACK, readCallback),
    publishes: element.each('publish', PUBLISH, readPublish),
    ...readDefaults(element),
  });
}

/** What a deployment and a bean have in common. */
export function readDefaults(element: Element): types.BeanDefaults {
  const defaults: types.BeanDefaults = {
    mode: element.choice('mode', types.MODES),
    annotations: element.annotations(),
    source: element.source,
  };
  const loaderNode = element.one('classloader');
  if (loaderNode) {
    const loader = element.open(loaderNode, { children: ['inject', 'bean', 'null'] });
    defaults.classLoader =
      values.nested(loader) ?? loader.refuse('expected a value: <inject>, <bean> or <null>.');
  }
  for (const phase of types.PHASES) {
    const node = element.one(phase);
    if (!node) continue;
    const call = element.open(node, LIFECYCLE);
    defaults[phase] = compact({
      method: call.optional('method'),
      ignored: call.flag('ignored'),
      ...readCall(call),
    });
  }
  return defaults;
}

function readCall(element: Element): types.Annotated & { parameters: types.ValueMetadata[] } {
  return {
    parameters: values.parameters(element),
    annotations: element.annotations(),
    source: element.source,
  };
}

function readDemand(element: Element): types.DemandMetadata {
  const transformer = element.optional('transformer');
  return compact({
    demand: element.text('what is demanded'),
    transformer: /^(default|regexp|interval)$/i.test(transformer ?? '')
      ? transformer!.toLowerCase()
      : transformer,
    ...element.timing('targetState', element.optional('state') ? 'state' : 'whenRequired'),
    source: element.source,
  });
}

function readSupply(element: Element): types.SupplyMetadata {
  const supply = element.text('what is supplied');
  return compact({ supply, type: element.optional('class'), source: element.source });
}

function readInstall(element: Element): types.InstallMetadata {
  const [method, bean] = [element.required('method'), element.optional('bean')];
  return compact({ method, bean, ...element.timing(), ...readCall(element) });
}

function readCallback(element: Element): types.CallbackMetadata {
  const signature = element.optional('signature') ?? element.optional('class');
  return compact({
    method: element.optional('method'),
    property: element.optional('property'),
    type: signature?.replace(/\[\]$/, ''),
    collection: signature?.endsWith('[]') || undefined,
    cardinality: element.optional('cardinality'),
    qualifiers: element.texts('qualifier', 'a label'),
    ...element.timing(),
    annotations: element.annotations(),
    source: element.source,
  });
}

function readPublish(element: Element): types.PublishMetadata {
  const keys = element.required('key').split(/[\s,]+/);
  return compact({
    keys: keys.filter(Boolean),
    properties: values.properties(element),
    source: element.source,
  });
}
