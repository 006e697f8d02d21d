import type { Bundle, BundleContext, ServiceProperties, ServiceReference } from '../model/contract.js';
import { KeelsonError } from '../model/errors.js';
import { defineService, type ServiceKey, type ServiceName } from '../model/service-key.js';
import type { ObjectClassDefinition } from './configuration.js';

export type Cardinality = '0..1' | '1..1' | '0..n' | '1..n';

export interface ReferenceOptions<C extends Cardinality = Cardinality> {
  /** For the properties `<name>.target` and `<name>.cardinality.minimum`. Default: the member's name. */
  readonly name?: string;
  /** Default: `1..1`. */
  readonly cardinality?: C;
  /** `static`, the default, makes a new instance when a bound service changes; `dynamic` rebinds in place. */
  readonly policy?: 'static' | 'dynamic';
  /** `greedy` takes a better service as soon as there is one. Default: `reluctant`. */
  readonly policyOption?: 'reluctant' | 'greedy';
  /** A filter on the service's properties. */
  readonly target?: string;
  /** `prototype` gives each instance a service object of its own. Default: `bundle`. */
  readonly scope?: 'bundle' | 'prototype' | 'prototype_required';
  /** Names of methods that take `(service, properties)`. */
  readonly bind?: string;
  readonly updated?: string;
  readonly unbind?: string;
}

export interface ComponentOptions<Provides = ServiceName | readonly ServiceName[]> {
  /** Unique in its bundle. Default: the class's name. */
  readonly name?: string;
  /** The keys under which it is registered while it is satisfied. */
  readonly provides?: Provides;
  /** One instance for all, for each using bundle, or for each request. Default: `singleton`. */
  readonly scope?: 'singleton' | 'bundle' | 'prototype';
  /** Activates it without waiting for a user. Default: only if it provides nothing or activates asynchronously. */
  readonly immediate?: boolean;
  readonly enabled?: boolean;
  /** Defaults for its configuration, and its service's properties. */
  readonly properties?: ServiceProperties;
  /** Default: `optional`. */
  readonly configurationPolicy?: 'optional' | 'require' | 'ignore';
  /** Later ones override earlier ones. Default: its name. */
  readonly configurationPid?: string | readonly string[];
  /** The schema of its (first) configuration. */
  readonly schema?: Omit<ObjectClassDefinition, 'pid'>;
  /** Registers a `ComponentFactory` with this `component.factory` instead of making an instance. */
  readonly factory?: string;
}

/** A method's name, or a way to reach one that may be private. */
type Method = string | ((instance: object) => unknown);

/** What the decorators of a class, or a descriptor, say. */
export interface ComponentDescription extends ComponentOptions {
  /** Default: the methods of these names, where the class has them. */
  readonly activate?: Method;
  readonly modified?: Method;
  readonly deactivate?: Method;
  /** Set by `@Activate`, whose method may be private and so beyond inspection. */
  readonly activatesAsync?: boolean;
  readonly references?: readonly (Omit<ReferenceOptions, 'bind'> & {
    readonly service: ServiceName;
    readonly field?: string | ((instance: object, value: unknown) => void);
    readonly bind?: Method;
  })[];
}

export type DeactivationReason =
  | 'disabled'
  | 'reference'
  | 'configuration-modified'
  | 'configuration-deleted'
  | 'disposed'
  | 'bundle-stopped';

/** The second argument, after the properties, of a component's constructor, `activate` and `modified`. */
export interface ComponentContext {
  readonly bundleContext: BundleContext;
  readonly properties: ServiceProperties;
  /** Aborts when this instance is deactivated. */
  readonly signal: AbortSignal;
  /** Whom the instance was made for, in the scopes `bundle` and `prototype`. */
  readonly usingBundle: Bundle | undefined;
  readonly serviceReference: ServiceReference | undefined;
  /** The best service that is bound to the reference of this name. */
  locateService(name: string): unknown;
  locateServices(name: string): unknown[];
  /** For components of the same bundle. */
  enableComponent(name: string): Promise<void>;
  disableComponent(name: string): Promise<void>;
}

export const ComponentFactory = defineService<ComponentFactory>(
  'org.osgi.service.component.ComponentFactory',
);

export interface ComponentFactory<T = unknown> {
  /** Rejects if the instance is unsatisfied or fails to activate. */
  newInstance(properties?: ServiceProperties): Promise<ComponentInstance<T>>;
}

export interface ComponentInstance<T = unknown> {
  /** Undefined once it has been deactivated, which is final. */
  readonly instance: T | undefined;
  dispose(): Promise<void>;
}

export interface ComponentStatus {
  readonly name: string;
  readonly bundle: Bundle;
  /** Its `component.id`; undefined while it is disabled. */
  readonly id: number | undefined;
  /** `SATISFIED`: it waits for a user, or is still activating. */
  readonly state:
    | 'DISABLED'
    | 'UNSATISFIED_CONFIGURATION'
    | 'UNSATISFIED_REFERENCE'
    | 'SATISFIED'
    | 'ACTIVE'
    | 'FAILED_ACTIVATION';
  /** Without private properties and secrets. */
  readonly properties: ServiceProperties;
  readonly problem: string | undefined;
}

export const ServiceComponentRuntime = defineService<ServiceComponentRuntime>(
  'org.osgi.service.component.runtime.ServiceComponentRuntime',
);

export interface ServiceComponentRuntime {
  /** One entry for each configuration of each component, of one bundle or of all. */
  getComponents(bundle?: Bundle): ComponentStatus[];
  enableComponent(bundle: Bundle, name: string): Promise<void>;
  disableComponent(bundle: Bundle, name: string): Promise<void>;
}

type ServiceOf<Key> = Key extends ServiceKey<infer T> ? T : unknown;
type Provided<Keys> = Keys extends readonly [infer First, ...infer Rest]
  ? ServiceOf<First> & Provided<Rest>
  : ServiceOf<Keys>;
type Injected<T, C> = C extends '1..1' ? T : C extends '0..1' ? T | undefined : T[];

/** A key that is only a name has no type to check the member against. */
type ReferenceDecorator<T, C> = unknown extends T
  ? (value: unknown, context: ClassMemberDecoratorContext) => void
  : {
      (
        value: unknown,
        context: {
          readonly kind: 'field' | 'accessor' | 'setter';
          readonly access: { readonly set: (instance: never, value: Injected<T, C>) => void };
        },
      ): void;
      (
        value: (service: T, properties: ServiceProperties) => unknown,
        context: { readonly kind: 'method' },
      ): void;
    };

type Members = { -readonly [Key in 'activate' | 'modified' | 'deactivate']?: Method } & {
  activatesAsync?: boolean;
  references: Map<string | symbol, NonNullable<ComponentDescription['references']>[number]>;
};

// Compilers pass `context.metadata` only if this symbol exists, and Node 20 lacks it.
(Symbol as { metadata?: symbol }).metadata ??= Symbol.for('Symbol.metadata');

const membersByMetadata = new WeakMap<object, Members>();
const optionsByMetadata = new WeakMap<object, ComponentOptions>();

/** Declares an exported class as a component. It must have the types of the keys that it provides. */
export function Component(value: new (...args: never[]) => unknown, context: ClassDecoratorContext): void;
export function Component<const Provides extends ServiceName | readonly ServiceName[] = []>(
  options?: ComponentOptions<Provides>,
): (value: new (...args: never[]) => Provided<Provides>, context: ClassDecoratorContext) => void;
export function Component(first?: unknown, second?: ClassDecoratorContext): unknown {
  const isBare = typeof first === 'function';
  const decorate = (_value: unknown, context: ClassDecoratorContext): void => {
    const metadata = metadataOf('Component', context, ['class']);
    const options = isBare ? {} : (first as ComponentOptions | undefined);
    optionsByMetadata.set(metadata, { ...(context.name && { name: context.name }), ...options });
  };
  return isBare ? decorate(first, second!) : decorate;
}

/** Injects services into a field, or passes each to a method as `(service, properties)`. */
export function Reference<T = unknown, C extends Cardinality = '1..1'>(
  service: ServiceName<T>,
  options?: ReferenceOptions<C>,
): ReferenceDecorator<T, NoInfer<C>> {
  const decorate = (_value: unknown, context: ClassMemberDecoratorContext): void => {
    const { references } = membersOf(
      metadataOf('Reference', context, ['field', 'accessor', 'setter', 'method']),
    );
    const access = context.access as {
      get(instance: object): unknown;
      set(instance: object, value: unknown): void;
    };
    references.set(context.name, {
      name: String(context.name).replace(/^#/, ''),
      ...options,
      service,
      ...(context.kind === 'method'
        ? { bind: (instance) => access.get(instance) }
        : { field: (instance, value) => access.set(instance, value) }),
    });
  };
  return decorate as ReferenceDecorator<T, C>;
}

type MethodDecorator = (value: unknown, context: ClassMethodDecoratorContext) => void;

/** Marks the method that is called with `(properties, context)` once the references are bound. */
export const Activate: MethodDecorator = lifeCycleDecorator('Activate', 'activate');
/** Marks the method that takes a new configuration as `(properties, context)`, in place of a new instance. */
export const Modified: MethodDecorator = lifeCycleDecorator('Modified', 'modified');
/** Marks the method that is called with the `DeactivationReason` before the references are unbound. */
export const Deactivate: MethodDecorator = lifeCycleDecorator('Deactivate', 'deactivate');

/** What the decorators of a class and its superclasses' members say. Undefined if it has no `@Component`. */
export function describeComponent(type: unknown): ComponentDescription | undefined {
  const hasMetadata = typeof type === 'function' && Object.hasOwn(type, Symbol.metadata);
  const own = hasMetadata ? type[Symbol.metadata] : undefined;
  const options = own && optionsByMetadata.get(own);
  if (!options) return undefined;
  let members: Members = { references: new Map() };
  for (
    let metadata: object | null = own;
    metadata;
    metadata = Object.getPrototypeOf(metadata) as object | null
  ) {
    const inherited = membersByMetadata.get(metadata);
    if (!inherited) continue;
    members = {
      ...inherited,
      ...members,
      references: new Map([...inherited.references, ...members.references]),
    };
  }
  return { ...options, ...members, references: [...members.references.values()] };
}

function lifeCycleDecorator(name: string, role: 'activate' | 'modified' | 'deactivate'): MethodDecorator {
  return (value, context) => {
    const members = membersOf(metadataOf(name, context, ['method']));
    if (members[role])
      throw misuse(name, `is on two methods of one class, the second being ${String(context.name)}`);
    members[role] = (instance) => context.access.get(instance);
    if (role === 'activate') members.activatesAsync = (value as object).constructor.name === 'AsyncFunction';
  };
}

function membersOf(metadata: object): Members {
  const members = membersByMetadata.get(metadata) ?? { references: new Map() };
  membersByMetadata.set(metadata, members);
  return members;
}

function metadataOf(name: string, context: DecoratorContext, kinds: readonly string[]): object {
  if (!context?.metadata) {
    throw misuse(
      name,
      'is a standard decorator: build with keelson build, or without experimentalDecorators',
    );
  }
  if (!kinds.includes(context.kind) || (context.kind !== 'class' && context.static)) {
    const place = `${context.kind !== 'class' && context.static ? 'static ' : ''}${context.kind}`;
    throw misuse(
      name,
      `cannot be on the ${place} ${String(context.name)}. It belongs on: ${kinds.join(', ')}`,
    );
  }
  return context.metadata;
}

function misuse(name: string, problem: string): KeelsonError {
  return new KeelsonError('DECORATOR_MISUSED', `@${name} ${problem}.`);
}
