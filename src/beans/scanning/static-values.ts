import type { Node } from 'oxc-parser';
import { MAX_NESTING } from '../../model/limits.js';
import { valuesOfArguments } from '../decorators/define.js';
import type { Annotation } from '../metadata/types.js';
import { type ModuleFacts, nameOf, unwrap } from './module-facts.js';

/** A decorator as far as it can be read without running anything. */
export interface StaticDecorator {
  /** A value that has to be computed is present, and undefined. */
  readonly annotation: Annotation;
  /** The module that it was imported from. */
  readonly from: string | undefined;
  readonly args: readonly Node[];
}

const LIST_TAKERS = ['Constructor', 'Parameters', 'ExternalInstalls', 'ExternalUninstalls'];

/** Reads the decorators of one module, and the literals and constants in their arguments. */
export class StaticReader {
  readonly #facts: ModuleFacts;
  readonly #constants = new Map<string, unknown>();

  constructor(facts: ModuleFacts) {
    this.#facts = facts;
  }

  decorator(expression: Node, depth = 0): StaticDecorator | undefined {
    const node = unwrap(expression);
    const args = node.type === 'CallExpression' ? node.arguments : [];
    const { name, from } = this.#reference(node.type === 'CallExpression' ? unwrap(node.callee) : node);
    if (name === undefined) return undefined;
    const given = args.map((item) => this.#value(item, depth + 1));
    return { annotation: { name, values: valuesOfArguments(given, LIST_TAKERS.includes(name)) }, from, args };
  }

  #reference(node: Node): { name: string | undefined; from?: string | undefined } {
    const { imports, initializers } = this.#facts;
    if (node.type === 'MemberExpression') {
      return { name: nameOf(node.property), from: imports.get(nameOf(node.object) ?? '')?.from };
    }
    if (node.type !== 'Identifier') return { name: undefined };
    const imported = imports.get(node.name);
    if (imported) return { name: imported.name ?? node.name, from: imported.from };
    const made = initializers.get(node.name);
    if (made?.type !== 'CallExpression' || made.arguments[0]?.type !== 'Literal') return { name: node.name };
    const callee = unwrap(made.callee);
    const maker =
      callee.type === 'MemberExpression' ? nameOf(callee.property) : imports.get(nameOf(callee) ?? '')?.name;
    return { name: maker === 'defineAnnotation' ? nameOf(made.arguments[0]) : node.name };
  }

  #value(expression: Node | null, depth: number): unknown {
    if (!expression || depth > MAX_NESTING) return undefined;
    const node = unwrap(expression);
    const inner = (item: Node | null): unknown => this.#value(item, depth + 1);
    switch (node.type) {
      case 'Literal':
        return node.value;
      case 'TemplateLiteral':
        return node.expressions.length === 0 ? node.quasis[0]!.value.cooked : undefined;
      case 'UnaryExpression': {
        const operand = inner(node.argument);
        if (typeof operand !== 'number') return undefined;
        // Minifiers write true as !0.
        if (node.operator === '!') return !operand;
        return node.operator === '-' ? -operand : undefined;
      }
      case 'ArrayExpression':
        return node.elements.map(inner);
      case 'ObjectExpression': {
        const entries = node.properties.map((item) =>
          item.type === 'Property' && !item.computed ? [[nameOf(item.key), inner(item.value)]] : undefined,
        );
        return entries.includes(undefined) ? undefined : Object.fromEntries(entries.flatMap((item) => item!));
      }
      case 'CallExpression':
        return this.decorator(node, depth)?.annotation;
      case 'Identifier':
        return this.#constant(node.name, depth);
      default:
        return undefined;
    }
  }

  #constant(name: string, depth: number): unknown {
    if (!this.#constants.has(name)) {
      // Set first, since constants may refer to each other.
      this.#constants.set(name, undefined);
      this.#constants.set(name, this.#value(this.#facts.initializers.get(name) ?? null, depth + 1));
    }
    return this.#constants.get(name);
  }
}
