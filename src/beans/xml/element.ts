import { messageOf, quote } from '../../model/errors.js';
import { parseAnnotation } from '../metadata/annotations.js';
import { expected, mistake, sameWord, type Source } from '../metadata/source.js';
import { type AnnotationMetadata, type BeanState, compact, type Timing } from '../metadata/types.js';
import type { XmlElement } from '../../model/xml.js';

export const BEANS_NAMESPACE = 'urn:jboss:bean-deployer:2.0';
const AOP_NAMESPACE = 'urn:jboss:aop-beans:1.0';

const NAMESPACES = [
  BEANS_NAMESPACE,
  AOP_NAMESPACE,
  'urn:jboss:scanning:1.0',
  'urn:jboss:javabean:1.0',
  'urn:jboss:javabean:2.0',
];

/** What an element may have. */
export interface Shape {
  readonly attributes?: readonly string[];
  readonly children?: readonly string[];
  readonly text?: boolean;
}

/** An element that has been checked against its shape, with readers that refuse bad values. */
export class Element {
  readonly node: XmlElement;
  readonly source: Source;
  /** The nearest named bean that it is part of. */
  readonly bean: string | undefined;

  constructor(node: XmlElement, bean: string | undefined, shape: Shape) {
    this.node = node;
    this.source = node.source;
    this.bean = bean;
    const { attributes = [], children = [] } = shape;
    if (node.namespace && !NAMESPACES.includes(node.namespace)) {
      this.refuse(
        `the namespace ${quote(node.namespace)} is not known.${expected(node.namespace, NAMESPACES)}`,
      );
    }
    for (const name of node.attributes.keys()) {
      if (!attributes.includes(name))
        this.refuse(`unknown attribute ${quote(name)}.${expected(name, attributes)}`);
    }
    for (const { name, source } of node.children) {
      if (!children.includes(name))
        this.refuse(`not allowed in <${node.name}>.${expected(name, children)}`, source);
    }
    if (!shape.text && node.text.trim())
      this.refuse(`expected no text, but found ${quote(node.text.trim())}.`);
  }

  refuse(problem: string, source = this.source): never {
    throw mistake('DESCRIPTOR_INVALID', { name: this.bean }, source, problem);
  }

  optional(attribute: string): string | undefined {
    const value = this.node.attributes.get(attribute)?.trim();
    return value === '' ? this.refuse(`the attribute ${quote(attribute)} is empty.`) : value;
  }

  required(attribute: string): string {
    return this.optional(attribute) ?? this.refuse(`expected the attribute ${quote(attribute)}.`);
  }

  flag(attribute: string): boolean | undefined {
    const value = this.choice(attribute, ['true', 'false', '1', '0']);
    return value === undefined ? undefined : value === 'true' || value === '1';
  }

  choice<T extends string>(attribute: string, allowed: readonly T[]): T | undefined {
    const value = this.optional(attribute);
    if (value === undefined) return undefined;
    return (
      allowed.find((option) => sameWord(option, value)) ??
      this.refuse(`${attribute} cannot be ${quote(value)}.${expected(value, allowed)}`)
    );
  }

  /** State names are checked with the rest of the metadata. */
  timing(state = 'state', whenRequired = 'whenRequired'): Timing {
    return {
      state: this.optional(state) as BeanState | undefined,
      whenRequired: this.optional(whenRequired) as BeanState | undefined,
    };
  }

  text(what: string): string {
    return this.node.text.trim() || this.refuse(`expected ${what} as its text.`);
  }

  all(name: string): XmlElement[] {
    return this.node.children.filter((child) => child.name === name);
  }

  one(name: string): XmlElement | undefined {
    const [first, second] = this.all(name);
    return second ? this.refuse(`only one is allowed in <${this.node.name}>.`, second.source) : first;
  }

  open(node: XmlElement, shape: Shape): Element {
    return new Element(node, this.bean, shape);
  }

  /** Reads each child of this name. */
  each<T>(name: string, shape: Shape, read: (child: Element) => T): T[] {
    const results: T[] = [];
    for (const child of this.node.children)
      if (child.name === name) results.push(read(this.open(child, shape)));
    return results;
  }

  texts(name: string, what: string): string[] {
    return this.each(name, TEXT, (child) => child.text(what));
  }

  annotations(): AnnotationMetadata[] {
    return this.each('annotation', ANNOTATION, (child) => {
      const text = child.text('an annotation such as @pkg.Type');
      const replace = child.flag('replace');
      try {
        const { name, values } = parseAnnotation(text);
        return compact({ name, values, replace, source: child.source });
      } catch (error) {
        return child.refuse(messageOf(error));
      }
    });
  }
}

const TEXT: Shape = { attributes: ['class', 'replace'], text: true };
const ANNOTATION: Shape = { attributes: ['replace'], text: true };
