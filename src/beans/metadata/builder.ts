import { type ServiceName, serviceNameOf } from '../../model/service-key.js';
import { parseAnnotation } from './annotations.js';
import type * as types from './types.js';
import { type BeanMetadata, compact } from './types.js';
import { type Input, toValue, toValues } from './values.js';

type AnyMethod = (...args: never[]) => unknown;
type MethodOf<T> = unknown extends T
  ? string
  : { [K in keyof T]: T[K] extends AnyMethod ? K : never }[keyof T] & string;
type Setters<T> = {
  [K in keyof T as K extends `set${infer Name}` ? Uncapitalize<Name> : never]: T[K] extends (
    value: infer V,
  ) => unknown
    ? V
    : never;
};
type PropertiesOf<T> = unknown extends T
  ? Record<string, unknown>
  : Omit<T, keyof Setters<T>> & Setters<T> & Record<`#${string}` | `${string}.${string}`, unknown>;
type Inputs<P extends readonly unknown[]> = { [K in keyof P]: Input<P[K]> };

type Settings = Pick<
  BeanMetadata,
  'mode' | 'scope' | 'accessMode' | 'errorHandling' | 'autowireCandidate' | 'beanFactory' | 'lazy'
>;
type Call = types.Timing & { bean?: string; parameters?: readonly unknown[] };
type Callback<T> = Omit<types.CallbackMetadata, 'method' | 'source'> & { method?: MethodOf<T> };
type ListKey = {
  [K in keyof BeanMetadata]-?: NonNullable<BeanMetadata[K]> extends unknown[] ? K : never;
}[keyof BeanMetadata];

/** Describes a bean in code. Names and values are checked against the class, if one was given. */
export class BeanBuilder<T = unknown, P extends readonly unknown[] = unknown[]> {
  readonly #bean: BeanMetadata;

  /** @internal */
  constructor(metadata: BeanMetadata) {
    this.#bean = metadata;
  }

  build(): BeanMetadata {
    const bean = compact(this.#bean) as Record<string, unknown>;
    for (const key in bean) if (Array.isArray(bean[key])) bean[key] = bean[key].slice();
    return bean;
  }

  with(settings: Settings): this {
    Object.assign(this.#bean, settings);
    return this;
  }

  /** The arguments of the constructor. */
  parameters(...parameters: Inputs<P>): this {
    return this.#construct({ parameters: toValues(parameters) });
  }

  /** Makes it by a static method of its own class, or of `factoryClass`. */
  staticFactory(factoryMethod: string, parameters?: readonly unknown[], factoryClass?: types.ClassRef): this {
    return this.#construct({ factoryClass, factoryMethod, parameters: toValues(parameters) });
  }

  /** Makes it by a method of `factory`, which is usually an injected bean. */
  factory(factory: unknown, factoryMethod: string, parameters?: readonly unknown[]): this {
    return this.#construct({ factory: toValue(factory), factoryMethod, parameters: toValues(parameters) });
  }

  /** Uses this value as the bean. */
  value(value: Input<T>): this {
    return this.#construct({ value: toValue(value) });
  }

  property<K extends keyof PropertiesOf<T> & string>(
    name: K,
    value: Input<PropertiesOf<T>[K]>,
    options?: Pick<types.PropertyMetadata, 'type' | 'preinstantiate'>,
  ): this {
    this.#bean.properties = this.#bean.properties?.filter((other) => other.name !== name);
    return this.#add('properties', { name, value: toValue(value), ...options });
  }

  lifecycle(phase: types.Phase, method: MethodOf<T>, parameters?: readonly unknown[]): this {
    this.#bean[phase] = compact({ method, parameters: toValues(parameters) });
    return this;
  }

  /** Does not call these life-cycle methods. */
  ignore(...phases: types.Phase[]): this {
    for (const phase of phases) this.#bean[phase] = { ignored: true };
    return this;
  }

  classLoader(loader: Input<types.ClassLoader | null>): this {
    this.#bean.classLoader = toValue(loader);
    return this;
  }

  alias(alias: string): this {
    return this.#add('aliases', alias);
  }

  relatedClass(type: types.ClassRef): this {
    return this.#add('relatedClasses', type);
  }

  qualifier(label: string): this {
    return this.#add('qualifiers', label);
  }

  /** Takes text such as `@ApplicationScope("shop")`. */
  annotation(text: string): this {
    return this.#add('annotations', parseAnnotation(text));
  }

  depends(bean: string): this {
    return this.#add('depends', { bean });
  }

  demand(demand: string, options?: Omit<types.DemandMetadata, 'demand' | 'source'>): this {
    return this.#add('demands', { demand, ...options });
  }

  supply(supply: string, type?: types.TypeRef): this {
    return this.#add('supplies', compact({ supply, type }));
  }

  install(method: string, call: Call = {}): this {
    return this.#add('installs', compact({ method, ...call, parameters: toValues(call.parameters) }));
  }

  uninstall(method: string, call: Call = {}): this {
    return this.#add('uninstalls', compact({ method, ...call, parameters: toValues(call.parameters) }));
  }

  incallback(callback: Callback<T>): this {
    return this.#add('incallbacks', { ...callback });
  }

  uncallback(callback: Callback<T>): this {
    return this.#add('uncallbacks', { ...callback });
  }

  /** Registers it as a service while it is Installed. */
  publish(keys: ServiceName | readonly ServiceName[], properties?: Readonly<Record<string, unknown>>): this {
    return this.#add('publishes', publication(keys, properties));
  }

  /** Makes it an aspect, whose `method` runs around whatever `pointcut` matches. */
  advise(pointcut: string, method: MethodOf<T>): this {
    return this.#add('advice', { pointcut, method });
  }

  lifecycleCallback(callback: Omit<types.LifecycleCallbackMetadata, 'source'>): this {
    return this.#add('lifecycleCallbacks', { ...callback });
  }

  #construct(construction: types.ConstructionMetadata): this {
    this.#bean.construction = compact(construction);
    return this;
  }

  #add<K extends ListKey>(key: K, item: NonNullable<BeanMetadata[K]>[number]): this {
    ((this.#bean[key] ??= []) as unknown[]).push(item);
    return this;
  }
}

/** Begins a bean. Only a nested one may have `undefined` for a name. */
export function bean<T, P extends unknown[]>(
  name: string | undefined,
  type: abstract new (...parameters: P) => T,
): BeanBuilder<T, P>;
export function bean(name: string | undefined, className?: string): BeanBuilder;
export function bean(name: string | undefined, type?: types.ClassRef): BeanBuilder {
  return new BeanBuilder({ name, class: type });
}

export function publication(
  keys: ServiceName | readonly ServiceName[],
  properties: Readonly<Record<string, unknown>> = {},
  convert: (input: unknown) => types.ValueMetadata = toValue,
): types.PublishMetadata {
  return compact({
    keys: [keys].flat().map(serviceNameOf),
    properties: Object.entries(properties).map(([name, value]) => ({ name, value: convert(value) })),
  });
}
