import { type ServiceName, serviceNameOf } from '../../model/service-key.js';
import type * as types from './types.js';
import { compact, type ValueMetadata } from './types.js';

/** Stands for a `T` that the kernel works out when the bean needs it. */
export class Value<out T = never> {
  /** @internal */ readonly metadata: ValueMetadata;
  /** For the type checker only. */
  declare readonly yields?: T;

  /** @internal */
  constructor(metadata: ValueMetadata) {
    this.metadata = metadata;
  }
}

/** The thing itself, or a description of it. */
export type Input<T = unknown> = T | Value<T>;

type Options<T, Given extends keyof T = never> = Omit<T, 'kind' | 'source' | Given>;

/** Anything that is not a `Value` is passed as it is. */
export function toValue(input: unknown): ValueMetadata {
  // A copy, since the kernel tells injection points apart by the identity of their metadata.
  return input instanceof Value ? { ...input.metadata } : { kind: 'literal', value: input };
}

export function toValues(inputs: readonly unknown[] | undefined): ValueMetadata[] | undefined {
  return inputs?.map(toValue);
}

/** A bean by name or by class; with neither, by the property's type. */
function inject<T = never>(
  target?: string | types.Class<T> | Options<types.InjectValue>,
  options?: Options<types.InjectValue>,
): Value<T> {
  if (typeof target === 'string') return new Value({ kind: 'inject', bean: target, ...options });
  if (typeof target === 'function') return new Value({ kind: 'inject', type: target, ...options });
  return new Value({ kind: 'inject', ...target, ...options });
}

const collection =
  (kind: 'list' | 'set') =>
  (elements: readonly unknown[], options?: Options<types.CollectionValue, 'elements'>): Value =>
    new Value({ kind, ...options, elements: elements.map(toValue) });

/** The values of a descriptor, for the builder. */
export const values = Object.freeze({
  inject,
  /** Text as in XML: trimmed, with `${…}` replaced, and converted. */
  text: (text: string, options?: Options<types.TextValue, 'text'>): Value =>
    new Value({ kind: 'text', text, ...options }),
  service: <T = never>(key: ServiceName<T>, options?: Options<types.ServiceValue, 'key'>): Value<T> =>
    new Value({ kind: 'service', key: serviceNameOf(key), ...options }),
  /** The result of a method of another bean. */
  factory(
    bean: string,
    method: string,
    parameters?: readonly unknown[],
    options: types.Timing & { default?: unknown } = {},
  ): Value {
    const fallback = options.default === undefined ? undefined : toValue(options.default);
    return new Value(
      compact({
        kind: 'value-factory',
        bean,
        method,
        parameters: toValues(parameters),
        ...options,
        default: fallback,
      }),
    );
  },
  list: collection('list'),
  set: collection('set'),
  map: (
    entries: Iterable<readonly [unknown, unknown]>,
    options?: Options<types.MapValue, 'entries'>,
  ): Value =>
    new Value({
      kind: 'map',
      ...options,
      entries: Array.from(entries, ([key, value]) => [toValue(key), toValue(value)]),
    }),
  /** The bean itself. */
  self: (): Value => new Value({ kind: 'this' }),
  /** A nested bean, managed like any other. */
  bean: (builder: { build(): types.BeanMetadata }): Value =>
    new Value({ kind: 'bean', bean: builder.build() }),
  /** An object that is only constructed and configured. */
  javabean: (builder: { build(): types.BeanMetadata }): Value =>
    new Value({ kind: 'javabean', bean: builder.build() }),
});
