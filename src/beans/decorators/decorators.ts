import type { ServiceName } from '../../model/service-key.js';
import type * as types from '../metadata/types.js';
import { type Annotator, annotator } from './define.js';
import type { Publisher, ServiceInjector } from './service-types.js';

type OnClass<Arguments extends unknown[]> = Annotator<Arguments, ClassDecoratorContext>;
type OnMethod<Arguments extends unknown[]> = Annotator<Arguments, ClassMethodDecoratorContext>;
type OnMember<Arguments extends unknown[]> = Annotator<Arguments, ClassMemberDecoratorContext>;

interface Timing {
  /** The state that the other bean must have reached. */
  dependentState?: types.BeanState;
  whenRequired?: types.BeanState;
}

export type BeanOptions = Pick<
  types.BeanMetadata,
  | 'name'
  | 'aliases'
  | 'mode'
  | 'scope'
  | 'accessMode'
  | 'errorHandling'
  | 'autowireCandidate'
  | 'qualifiers'
  | 'relatedClasses'
>;
export type InjectOptions = Timing & Omit<types.InjectValue, 'kind' | 'state' | 'source' | 'annotations'>;
export type ServiceOptions = Pick<types.ServiceValue, 'filter' | 'option' | 'whenRequired'> & {
  key: ServiceName;
};
export type CallbackOptions = Timing &
  Pick<types.CallbackMetadata, 'type' | 'collection' | 'cardinality' | 'qualifiers'>;
export type DemandOptions = Timing & { value: string; transformer?: types.ClassRef };
export type SupplyOptions = { value: string; type?: types.TypeRef };
export type CallOptions = Timing & { bean: string; method: string; parameters?: unknown[] };
export type FactoryOptions = {
  factoryClass?: types.ClassRef;
  factory?: unknown;
  factoryMethod: string;
  parameters?: unknown[];
};
export type CollectionOptions = { value: unknown[]; type?: types.ClassRef; elementType?: types.TypeRef };
export type MapOptions = {
  value: unknown[];
  type?: types.ClassRef;
  keyType?: types.TypeRef;
  valueType?: types.TypeRef;
};

const onClass = <A extends unknown[]>(name: string): OnClass<A> => annotator(name, ['class']);
const onMethod = <A extends unknown[]>(name: string): OnMethod<A> => annotator(name, ['method']);
const onProperty = <A extends unknown[]>(name: string): OnMember<A> => annotator(name, ['property']);

/** Names and sets up the bean. Scanning deploys such a class with no descriptor. */
export const Bean = onClass<[nameOrOptions?: string | BeanOptions]>('Bean');
/** As `@Bean`, but what is deployed is a factory of such objects. */
export const BeanFactory =
  onClass<[nameOrOptions?: string | (Omit<BeanOptions, 'scope'> & { factoryClass?: types.ClassRef })]>(
    'BeanFactory',
  );
export const Aliases = onClass<string[]>('Aliases');
export const ApplicationScope = onClass<[qualifier: string]>('ApplicationScope');
export const DeploymentScope = onClass<[qualifier: string]>('DeploymentScope');
/** Registers the bean as a service while it is Installed. */
export const Publish = onClass('Publish') as Publisher;

/** The constructor's arguments: value decorators, classes to inject by type, or plain values. */
export const Constructor: OnClass<unknown[]> = annotator('Constructor', ['class'], true);
/** The arguments of a life-cycle, install or factory method, written as for `@Constructor`. */
export const Parameters: OnMethod<unknown[]> = annotator('Parameters', ['method', 'static method'], true);
export const Factory = onClass<[FactoryOptions]>('Factory');
export const FactoryMethod: OnMethod<[]> = annotator('FactoryMethod', ['static method']);

/** Injects a bean by name, by class, or by a class named like the property. */
export const Inject = onProperty<[target?: string | types.Class | InjectOptions]>('Inject');
export const InjectService = onProperty('InjectService') as ServiceInjector<ServiceOptions>;
/** Gives a property a type, and lets a descriptor reach it if it is `#private`. */
export const Property = onProperty<[type?: types.TypeRef]>('Property');
export const ValueFactory = onProperty<[CallOptions & { default?: unknown }]>('ValueFactory');
export const StringValue =
  onProperty<[string | { value: string; type?: types.TypeRef; replace?: boolean; trim?: boolean }]>(
    'StringValue',
  );
export const NullValue = onProperty<[]>('NullValue');
export const ThisValue = onProperty<[]>('ThisValue');
export const JavaBeanValue = onProperty<[types.ClassRef]>('JavaBeanValue');
export const ListValue = onProperty<[CollectionOptions] | unknown[]>('ListValue');
export const ArrayValue = onProperty<[CollectionOptions] | unknown[]>('ArrayValue');
export const CollectionValue = onProperty<[CollectionOptions] | unknown[]>('CollectionValue');
export const SetValue = onProperty<[CollectionOptions] | unknown[]>('SetValue');
export const MapValue = onProperty<[MapOptions] | unknown[]>('MapValue');
export const EntryValue = onProperty<[{ key: unknown; value: unknown }]>('EntryValue');

export const Create = onMethod<[{ ignored?: boolean }?]>('Create');
export const Start = onMethod<[{ ignored?: boolean }?]>('Start');
export const Stop = onMethod<[{ ignored?: boolean }?]>('Stop');
export const Destroy = onMethod<[{ ignored?: boolean }?]>('Destroy');

export const Depends = onClass<string[]>('Depends');
export const Demand = onClass<[string | DemandOptions]>('Demand');
export const Demands = onClass<unknown[]>('Demands');
export const Supply = onClass<[string | SupplyOptions]>('Supply');
export const Supplys = onClass<unknown[]>('Supplys');

/** An `incallback`: hears of each bean of a type that arrives. */
export const Install: OnMember<[(types.ClassRef | CallbackOptions)?]> = annotator('Install', ['member']);
/** An `uncallback`: hears of each bean of a type that leaves. */
export const Uninstall: OnMember<[(types.ClassRef | CallbackOptions)?]> = annotator('Uninstall', ['member']);
export const InstallMethod = onMethod<[Pick<Timing, 'whenRequired'>?]>('InstallMethod');
export const UninstallMethod = onMethod<[Pick<Timing, 'whenRequired'>?]>('UninstallMethod');
export const ExternalInstalls = annotator<CallOptions[], ClassDecoratorContext>(
  'ExternalInstalls',
  ['class'],
  true,
);
export const ExternalUninstalls = annotator<CallOptions[], ClassDecoratorContext>(
  'ExternalUninstalls',
  ['class'],
  true,
);
