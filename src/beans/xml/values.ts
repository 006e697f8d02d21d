import * as types from '../metadata/types.js';
import { compact, type BeanMetadata, type ValueMetadata } from '../metadata/types.js';
import type { Element, Shape } from './element.js';
import type { XmlElement } from '../../model/xml.js';

const VALUES = [
  'value',
  'inject',
  'search',
  'service',
  'value-factory',
  'list',
  'set',
  'array',
  'collection',
  'map',
  'null',
  'this',
  'bean',
  'beanfactory',
  'lazy',
  'javabean',
];

const TEXT_ATTRIBUTES = ['class', 'replace', 'trim'];
const HOLDER: Shape = { attributes: TEXT_ATTRIBUTES, children: [...VALUES, 'annotation'], text: true };
const PROPERTY: Shape = { ...HOLDER, attributes: ['name', ...TEXT_ATTRIBUTES, 'preinstantiate'] };
const TIMING = ['state', 'whenRequired'];
const INJECT: Shape = {
  attributes: ['bean', 'property', 'class', 'type', 'option', 'fromContext', 'search', ...TIMING],
  children: ['qualifier'],
};
const CONSTRUCTOR: Shape = {
  attributes: ['factoryClass', 'factoryMethod'],
  children: ['factory', 'parameter', 'annotation', ...VALUES],
};
const JAVABEAN_CONSTRUCTOR: Shape = { ...CONSTRUCTOR, children: ['property', 'parameter'] };

/** Reads values, and the elements that hold them. */
export class ValueReader {
  readonly #readBean: (node: XmlElement, outer: Element) => BeanMetadata;

  constructor(readBean: (node: XmlElement, outer: Element) => BeanMetadata) {
    this.#readBean = readBean;
  }

  parameters(element: Element): ValueMetadata[] {
    return element.each('parameter', HOLDER, (parameter) => this.#parameter(parameter));
  }

  properties(element: Element): types.PropertyMetadata[] {
    const names = new Set<string>();
    return element.each('property', PROPERTY, (property) => {
      const name = property.required('name');
      if (names.has(name)) property.refuse(`the property "${name}" is set twice.`);
      names.add(name);
      const annotations = property.annotations();
      const onlyAnnotated =
        annotations.length === property.node.children.length && !property.node.text.trim();
      return compact({
        name,
        value: annotations.length > 0 && onlyAnnotated ? undefined : this.#content(property),
        type: property.optional('class'),
        preinstantiate: property.flag('preinstantiate'),
        annotations,
        source: property.source,
      });
    });
  }

  construction(bean: Element): types.ConstructionMetadata | undefined {
    const node = bean.one('constructor');
    if (!node) return undefined;
    const inJavabean = bean.node.name === 'javabean';
    const element = bean.open(node, inJavabean ? JAVABEAN_CONSTRUCTOR : CONSTRUCTOR);
    const factory = element.one('factory');
    return compact({
      factoryClass: element.optional('factoryClass'),
      factoryMethod: element.optional('factoryMethod'),
      factory: factory && this.#factory(element, factory),
      parameters: inJavabean
        ? node.children.map((child) => this.#parameter(element.open(child, PROPERTY)))
        : this.parameters(element),
      value: this.nested(element),
      annotations: element.annotations(),
      source: element.source,
    });
  }

  /** The one value element inside `element`, if it has any. */
  nested(element: Element): ValueMetadata | undefined {
    const [first, second] = element.node.children.filter((child) => VALUES.includes(child.name));
    if (second)
      element.refuse(`<${element.node.name}> takes one value. Put several in a <list>.`, second.source);
    if (first && element.node.text.trim()) element.refuse(`expected text or <${first.name}>, not both.`);
    return first && this.#value(element, first);
  }

  #parameter(element: Element): ValueMetadata {
    const value = this.#typed(element);
    const annotations = element.annotations();
    return annotations.length > 0 ? { ...value, annotations } : value;
  }

  /** The content of an element whose `class` says what that content is. */
  #typed(element: Element): ValueMetadata {
    const value = this.#content(element);
    const type = element.optional('class');
    if (type !== undefined && (value.kind === 'text' || value.kind === 'inject')) value.type ??= type;
    return value;
  }

  #content(element: Element): ValueMetadata {
    const value = this.nested(element) ?? { kind: 'text', text: element.node.text, source: element.source };
    if (value.kind !== 'text') return value;
    const replace = value.replace ?? element.flag('replace');
    return compact({ ...value, replace, trim: value.trim ?? element.flag('trim') });
  }

  #factory(parent: Element, node: XmlElement): ValueMetadata {
    const element = parent.open(node, { attributes: ['bean', 'property', ...TIMING], children: VALUES });
    const value = this.nested(element);
    const bean = element.optional('bean');
    if (value && bean === undefined) return value;
    if (value || bean === undefined)
      element.refuse('expected either the attribute "bean" or a value inside.');
    const property = element.optional('property');
    return compact({ kind: 'inject', bean, property, ...element.timing(), source: node.source });
  }

  #value(parent: Element, node: XmlElement): ValueMetadata {
    const { source } = node;
    switch (node.name) {
      case 'value':
        return this.#typed(parent.open(node, HOLDER));
      case 'inject':
        return this.#inject(parent.open(node, INJECT));
      case 'search': {
        const element = parent.open(node, { attributes: ['bean', 'type', 'property', ...TIMING] });
        const [bean, property] = [element.required('bean'), element.optional('property')];
        const search = element.choice('type', types.SEARCHES);
        return compact({ kind: 'inject', bean, property, search, ...element.timing(), source });
      }
      case 'service': {
        const element = parent.open(node, { attributes: ['key', 'filter', 'option', 'whenRequired'] });
        const [key, filter] = [element.required('key'), element.optional('filter')];
        const option = element.choice('option', types.INJECT_OPTIONS);
        return compact({ kind: 'service', key, filter, option, ...element.timing(), source });
      }
      case 'value-factory':
        return this.#valueFactory(parent, node);
      case 'map':
        return this.#map(parent, node);
      case 'null':
      case 'this':
        parent.open(node, {});
        return node.name === 'this' ? { kind: 'this', source } : { kind: 'literal', value: null, source };
      case 'bean':
      case 'beanfactory':
      case 'lazy':
        return { kind: 'bean', bean: this.#readBean(node, parent), source };
      case 'javabean': {
        const element = parent.open(node, { attributes: ['class'], children: ['constructor', 'property'] });
        const [construction, properties] = [this.construction(element), this.properties(element)];
        const bean = compact({ class: element.optional('class'), construction, properties, source });
        return { kind: 'javabean', bean, source };
      }
      default:
        return this.#collection(parent, node);
    }
  }

  #inject(element: Element): ValueMetadata {
    return compact({
      kind: 'inject',
      bean: element.optional('bean'),
      type: element.optional('class'),
      byName: element.choice('type', ['ByClass', 'ByName']) === 'ByName' || undefined,
      qualifiers: element.texts('qualifier', 'a label'),
      property: element.optional('property'),
      option: element.choice('option', types.INJECT_OPTIONS),
      search: element.choice('search', types.SEARCHES),
      fromContext: element.choice('fromContext', types.CONTEXT_PARTS),
      ...element.timing(),
      source: element.source,
    });
  }

  #valueFactory(parent: Element, node: XmlElement): ValueMetadata {
    const attributes = ['bean', 'method', 'parameter', 'default', ...TIMING];
    const element = parent.open(node, { attributes, children: ['parameter'] });
    const text = (attribute: string): ValueMetadata | undefined => {
      const value = node.attributes.get(attribute);
      return value === undefined
        ? undefined
        : { kind: 'text', text: value, replace: false, source: node.source };
    };
    const parameter = text('parameter');
    if (parameter && node.children.length > 0) {
      element.refuse('expected the attribute "parameter" or <parameter> elements, not both.');
    }
    return compact({
      kind: 'value-factory',
      bean: element.required('bean'),
      method: element.required('method'),
      parameters: parameter ? [parameter] : this.parameters(element),
      default: text('default'),
      ...element.timing(),
      source: node.source,
    });
  }

  #collection(parent: Element, node: XmlElement): ValueMetadata {
    const element = parent.open(node, { attributes: ['class', 'elementClass'], children: VALUES });
    return {
      kind: node.name === 'set' ? 'set' : 'list',
      ...compact({ type: element.optional('class'), elementType: element.optional('elementClass') }),
      elements: node.children.map((child) => this.#value(element, child)),
      source: node.source,
    };
  }

  #map(parent: Element, node: XmlElement): ValueMetadata {
    const element = parent.open(node, {
      attributes: ['class', 'keyClass', 'valueClass'],
      children: ['entry'],
    });
    const part = (entry: Element, name: string): ValueMetadata =>
      this.#typed(entry.open(entry.one(name) ?? entry.refuse(`expected a <${name}>.`), HOLDER));
    return {
      kind: 'map',
      ...compact({
        type: element.optional('class'),
        keyType: element.optional('keyClass'),
        valueType: element.optional('valueClass'),
      }),
      entries: element.each('entry', { children: ['key', 'value'] }, (entry) => [
        part(entry, 'key'),
        part(entry, 'value'),
      ]),
      source: node.source,
    };
  }
}
