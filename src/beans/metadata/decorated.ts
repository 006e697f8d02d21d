import type { Annotation, Class } from './types.js';

// Compilers pass `context.metadata` only if this symbol exists, and Node 20 lacks it. esbuild uses the same key.
(Symbol as { metadata?: symbol }).metadata ??= Symbol.for('Symbol.metadata');

/** One use of a decorator. */
export interface Decoration {
  readonly kind: DecoratorContext['kind'];
  /** Empty for the class itself. A private name has its `#`. */
  readonly member: string;
  readonly static: boolean;
  readonly annotation: Annotation;
  readonly access?: {
    get?(target: unknown): unknown;
    set?(target: unknown, value: unknown): void;
  };
}

const NONE: readonly Decoration[] = [];
const byMetadataObject = new WeakMap<object, Decoration[]>();
const byDecorator = new WeakMap<object, Annotation>();

export function recordDecoration(metadataObject: object, decoration: Decoration): void {
  const decorations = byMetadataObject.get(metadataObject) ?? [];
  byMetadataObject.set(metadataObject, decorations);
  // The decorators of one element are applied from the last to the first.
  const sibling = decorations.findIndex(({ member }) => member === decoration.member);
  decorations.splice(sibling < 0 ? decorations.length : sibling, 0, decoration);
}

export function recordDecorator(decorator: object, annotation: Annotation): void {
  byDecorator.set(decorator, annotation);
}

/** The annotation that a value stands for: a decorator given as an argument, or one nested in XML. */
export function annotationIn(value: unknown): Annotation | undefined {
  if (typeof value === 'function') return byDecorator.get(value);
  const { name, values } = (value ?? {}) as Partial<Annotation>;
  return typeof name === 'string' && typeof values === 'object' ? (value as Annotation) : undefined;
}

/** A class and its superclasses, the most derived first. */
export function lineageOf(type: unknown): Class[] {
  const lineage: Class[] = [];
  for (let next = type; typeof next === 'function' && next.prototype; next = Object.getPrototypeOf(next)) {
    lineage.push(next as Class);
  }
  return lineage;
}

/** The class of an object, whatever a field named `constructor` says. */
export function classOf(object: unknown): Class | undefined {
  if (object === undefined || object === null) return undefined;
  return (Object.getPrototypeOf(object) as { constructor?: Class } | null)?.constructor;
}

export function ownDecorations(type: Class): readonly Decoration[] {
  if (!Object.hasOwn(type, Symbol.metadata)) return NONE;
  return byMetadataObject.get(type[Symbol.metadata] as object) ?? NONE;
}

/** Those of the class itself, the nearest `@Constructor`, and those of members that no subclass redefines. */
export function decorationsOf(type: Class | undefined): readonly Decoration[] {
  if (!type?.[Symbol.metadata]) return NONE;
  const lineage = lineageOf(type);
  let found: readonly Decoration[] = NONE;
  for (const [depth, declaring] of lineage.entries()) {
    const derived = lineage.slice(0, depth);
    const inherited = ownDecorations(declaring).filter(({ kind, member, static: isStatic, annotation }) => {
      if (kind === 'class') {
        const isConstructor = (other: Annotation): boolean => other.name === 'Constructor';
        return (
          depth === 0 || (isConstructor(annotation) && !found.some((item) => isConstructor(item.annotation)))
        );
      }
      if (found.some((item) => item.member === member && item.static === isStatic)) return false;
      return !derived.some((child) => Object.hasOwn(isStatic ? child : (child.prototype as object), member));
    });
    found = [...inherited, ...found];
  }
  return found;
}

/** `url` for `setUrl`, and `URL` for `setURL`. */
export function propertyOfSetter(method: string): string | undefined {
  const rest = /^set(\p{Lu}.*)$/u.exec(method)?.[1];
  if (rest === undefined || /^\p{Lu}{2}/u.test(rest)) return rest;
  return rest[0]!.toLowerCase() + rest.slice(1);
}

/** The property that a decorated member stands for, if it can be set. */
export function propertyOf({ kind, member, static: isStatic }: Decoration): string | undefined {
  if (isStatic || kind === 'class') return undefined;
  return kind === 'method' ? propertyOfSetter(member) : member;
}
