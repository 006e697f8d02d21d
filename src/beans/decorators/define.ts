import { KeelsonError } from '../../model/errors.js';
import {
  annotationIn,
  type Decoration,
  propertyOf,
  recordDecoration,
  recordDecorator,
} from '../metadata/decorated.js';
import { isRecord } from '../metadata/replace.js';
import type { Annotation } from '../metadata/types.js';

/** A standard decorator for the elements that `Context` allows. */
export type Decorator<Context = DecoratorContext> = (value: unknown, context: Context) => void;

/** Used bare, as `@Start`, or with arguments, as `@Start()`. */
export type Annotator<Arguments extends unknown[], Context = DecoratorContext> = Decorator<Context> &
  ((...args: Arguments) => Decorator<Context>);

export type Placement = 'class' | 'method' | 'static method' | 'property' | 'member' | 'anything';

const FITS: Readonly<Record<Placement, (decoration: Decoration) => boolean>> = {
  class: ({ kind }) => kind === 'class',
  method: (item) => item.kind === 'method' && !item.static && !item.member.startsWith('#'),
  'static method': (item) => item.kind === 'method' && item.static && !item.member.startsWith('#'),
  property: (item) => propertyOf(item) !== undefined,
  member: (item) => FITS.method(item) || FITS.property(item),
  anything: () => true,
};

const EXPECTED: Readonly<Record<Placement, string>> = {
  class: 'a class',
  method: 'a public method that is not static',
  'static method': 'a public static method',
  property: 'a field, an accessor or a setName method that is not static',
  member: 'a public method, a field or an accessor that is not static',
  anything: 'anything',
};

/** A lone object is the values; anything else is under `value`, as a list if there are several. */
export function valuesOfArguments(args: readonly unknown[], isList = false): Annotation['values'] {
  if (args.length === 0) return {};
  if (isList || args.length > 1) return { value: args };
  return isRecord(args[0]) && !annotationIn(args[0]) ? args[0] : { value: args[0] };
}

export function annotator<Arguments extends unknown[], Context>(
  name: string,
  placements: readonly Placement[],
  isList = false,
): Annotator<Arguments, Context> {
  const withValues = (values: Annotation['values']): Decorator => {
    const annotation = { name, values };
    const decorator: Decorator = (_value, context) => apply(annotation, placements, context);
    recordDecorator(decorator, annotation);
    return decorator;
  };
  const bare = withValues({});
  const either = (...args: unknown[]): Decorator | void =>
    isContext(args[1]) || isLegacyUse(args)
      ? bare(args[0], args[1] as DecoratorContext)
      : withValues(valuesOfArguments(args, isList));
  recordDecorator(either, { name, values: {} });
  return either as Annotator<Arguments, Context>;
}

/** Makes a decorator that only records an annotation: for pointcuts, the metadata repository and scanning. */
export function defineAnnotation<Arguments extends unknown[] = unknown[]>(
  name: string,
): Annotator<Arguments> {
  return annotator(name, ['anything']);
}

function isContext(value: unknown): value is DecoratorContext {
  return typeof (value as Partial<DecoratorContext> | null | undefined)?.addInitializer === 'function';
}

/** `experimentalDecorators` passes a prototype and a member's name. */
function isLegacyUse([target, member]: readonly unknown[]): boolean {
  const type = (target as { constructor?: { prototype?: unknown } } | null | undefined)?.constructor;
  return typeof member === 'string' && type !== undefined && type.prototype === target;
}

function apply(annotation: Annotation, placements: readonly Placement[], context: DecoratorContext): void {
  const refuse = (problem: string): never => {
    throw new KeelsonError('DECORATOR_MISUSED', `@${annotation.name} ${problem}.`);
  };
  if (!isContext(context) || !context.metadata) {
    refuse(
      'is a standard decorator: compile with TypeScript 5.2 or later or esbuild, without experimentalDecorators',
    );
  }
  const decoration: Decoration =
    context.kind === 'class'
      ? { kind: 'class', member: '', static: false, annotation }
      : {
          kind: context.kind,
          member: String(context.name),
          static: context.static,
          annotation,
          access: context.access,
        };
  if (!placements.some((placement) => FITS[placement](decoration))) {
    const expected = placements.map((placement) => EXPECTED[placement]).join(' or ');
    refuse(`cannot be on the ${context.kind} ${String(context.name)}. It belongs on ${expected}`);
  }
  recordDecoration(context.metadata, decoration);
}
