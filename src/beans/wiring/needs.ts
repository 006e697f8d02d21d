import type { Context, Dependency } from '../../kernel/context.js';
import { onDemand } from '../../kernel/dependencies.js';
import { messageOf, quote } from '../../model/errors.js';
import { builtInType } from '../classes/convert.js';
import { methodOf } from '../classes/members.js';
import { parseCardinality, parseInterval } from '../metadata/ranges.js';
import * as types from '../metadata/types.js';
import type { BeanMetadata, BeanState, TypeRef, ValueMetadata } from '../metadata/types.js';
import { Bean, levelOf } from './bean.js';
import { queryOfCallback } from './callbacks.js';
import {
  byCount,
  ByName,
  byType,
  located,
  type Need,
  type Query,
  queryOfMember,
  queryOfType,
  rankOf,
} from './lookups.js';
import { onService } from './services.js';

/** Where a value stands. */
interface Position {
  readonly state: BeanState;
  readonly type?: TypeRef | undefined;
  readonly property?: string | undefined;
}

const STATE_OF_PHASE: Readonly<Record<types.Phase, BeanState>> = {
  create: 'Create',
  start: 'Start',
  stop: 'Start',
  destroy: 'Create',
};

const earlier = (a: BeanState, b?: BeanState): BeanState =>
  b !== undefined && levelOf(b) < levelOf(a) ? b : a;

/** A property is set at Configured, or later if its injection is not required until later. */
export function stateOfProperty({ value }: types.PropertyMetadata): BeanState {
  const whenRequired = value && 'whenRequired' in value ? value.whenRequired : undefined;
  return whenRequired && levelOf(whenRequired) > levelOf('Configured') ? whenRequired : 'Configured';
}

/** The name or the query by which an injection finds its bean. */
export function wantedBy(
  bean: Bean,
  value: types.InjectValue,
  { type, property }: Omit<Position, 'state'>,
): string | Query {
  const { qualifiers, search } = value;
  const member = property?.replace(/^.*[.#]/, '');
  if (value.bean !== undefined) return value.bean;
  if (value.byName && member !== undefined) return member;
  const known = value.type ?? type;
  if (!value.byName && known !== undefined) return queryOfType(bean, known, qualifiers, search);
  if (!value.byName && qualifiers?.length) return queryOfType(bean, Object, qualifiers, search);
  if (!value.byName && member !== undefined) return queryOfMember([member], qualifiers, search);
  const problem = value.byName
    ? 'only a property can be injected by name. Name the bean.'
    : 'nothing says which bean to inject, since parameters have no types at run time. Give a bean or a class.';
  throw bean.mistake('DESCRIPTOR_INVALID', value, problem);
}

/**
 * Gives a bean's context the dependencies of its metadata. Before PreInstall, no class is loaded, so only
 * what that state needs by name is added then; the rest follows, and counts from Described at the earliest.
 */
export class Needs {
  readonly #bean: Bean;
  readonly #isEarly: boolean;
  readonly #added: Dependency[] = [];

  constructor(bean: Bean, isEarly: boolean) {
    this.#bean = bean;
    this.#isEarly = isEarly;
  }

  addAll(): void {
    const bean = this.#bean;
    const { metadata } = bean;
    if (metadata.classLoader) this.#value(metadata.classLoader, { state: 'PreInstall' });
    if (metadata.lazy) {
      const need = { whenRequired: 'Instantiated', state: 'Not Installed', source: metadata.source } as const;
      if (!this.#isEarly) this.add(metadata.lazy, new ByName(bean, metadata.lazy.bean, need, false));
    }
    // A factory must have all that its products need before anything can ask it for one.
    const latest = types.makesProducts(metadata) ? 'Configured' : undefined;
    this.#object(metadata, 'Instantiated', latest);
    if (metadata.create ?? metadata.start ?? metadata.stop ?? metadata.destroy) {
      for (const phase of types.PHASES)
        this.#values(metadata[phase]?.parameters, earlier(STATE_OF_PHASE[phase], latest));
    }
    if (metadata.depends) for (const item of metadata.depends) this.#depends(item);
    if (metadata.installs) for (const item of metadata.installs) this.#install(item);
    if (metadata.uninstalls) for (const item of metadata.uninstalls) this.#install(item);
    if (metadata.demands) for (const item of metadata.demands) this.#demand(item);
    if (this.#isEarly) return;
    if (metadata.publishes) for (const item of metadata.publishes) this.#publication(item);
    if (metadata.incallbacks) for (const item of metadata.incallbacks) this.#callback(item);
    if (metadata.uncallbacks) for (const item of metadata.uncallbacks) this.#callback(item);
  }

  named(item: object, name: string, need: Need): void {
    if (this.#isDue(item, need.whenRequired))
      this.add(item, new ByName(this.#bean, name, this.#feasible(need)));
  }

  add(item: object, dependency: Dependency): void {
    const { links, context, container } = this.#bean;
    const hold = container.controller.addDependency(context, dependency);
    this.#added.push(dependency);
    const other = links.get(item)?.dependency.whenRequired as BeanState | undefined;
    if (other && levelOf(other) <= levelOf(dependency.whenRequired as BeanState)) return;
    links.set(item, hold);
  }

  remove(): void {
    const { links, context, container } = this.#bean;
    container.controller.removeDependency(context, this.#added);
    const added = new Set(this.#added);
    for (const [item, { dependency }] of links) if (added.has(dependency)) links.delete(item);
  }

  #isDue(item: object, whenRequired: BeanState): boolean {
    if (this.#isEarly) return whenRequired === 'PreInstall';
    return this.#bean.links.get(item)?.dependency.whenRequired !== 'PreInstall';
  }

  #feasible(need: Need): Need {
    return this.#isEarly || need.whenRequired !== 'PreInstall'
      ? need
      : { ...need, whenRequired: 'Described' };
  }

  #depends({ bean: name, source }: types.Located & { bean: string }): void {
    for (const state of ['Create', 'Start'] as const)
      this.named({}, this.#bean.container.replace(name), { whenRequired: state, state, source });
  }

  #install(install: types.InstallMetadata): void {
    const { bean: name = this.#bean.name, whenRequired = 'Installed' } = install;
    if (name !== this.#bean.name) this.named(install, name, { ...install, whenRequired });
    this.#values(install.parameters, whenRequired);
  }

  #publication({ properties = [] }: types.PublishMetadata): void {
    for (const { value, type } of properties) if (value) this.#value(value, { state: 'Installed', type });
  }

  #callback(callback: types.CallbackMetadata): void {
    const query = queryOfCallback(this.#bean, callback);
    if (callback.cardinality === undefined) return;
    const need = { ...callback, whenRequired: callback.whenRequired ?? 'Installed' };
    this.add(callback, byCount(this.#bean, query, parseCardinality(callback.cardinality)!, need));
  }

  /** `all` is the one state at which the whole object is made, if it is made at once. */
  #object({ construction, properties, class: type }: BeanMetadata, state: BeanState, all?: BeanState): void {
    if (construction?.factory) this.#value(construction.factory, { state });
    if (construction?.value) this.#value(construction.value, { state, type });
    this.#values(construction?.parameters, state);
    if (!properties) return;
    for (const property of properties) {
      const position = {
        state: all ?? stateOfProperty(property),
        type: property.type,
        property: property.name,
      };
      if (property.value) this.#value(property.value, position);
    }
  }

  #values(values: readonly ValueMetadata[] | undefined, state: BeanState, type?: TypeRef): void {
    if (values) for (const value of values) this.#value(value, { state, type });
  }

  #value(value: ValueMetadata, position: Position): void {
    const { state } = position;
    switch (value.kind) {
      case 'list':
      case 'set':
        return this.#values(value.elements, state, value.elementType);
      case 'map':
        for (const [key, entry] of value.entries) {
          this.#value(key, { state, type: value.keyType });
          this.#value(entry, { state, type: value.valueType });
        }
        return;
      case 'javabean':
        return this.#object(value.bean, state, state);
      case 'value-factory':
        this.named(value, value.bean, { ...value, whenRequired: earlier(state, value.whenRequired) });
        return this.#values([...(value.parameters ?? []), ...(value.default ? [value.default] : [])], state);
      case 'service':
      case 'inject':
        if (value.option !== 'callback') this.#injection(value, position);
    }
  }

  #injection(value: types.InjectValue | types.ServiceValue, position: Position): void {
    const bean = this.#bean;
    const whenRequired = earlier(position.state, value.whenRequired);
    if (!this.#isDue(value, whenRequired)) return;
    const { state, search, source, option } = value as types.InjectValue;
    const need = this.#feasible({ whenRequired, state, search, source, optional: option === 'optional' });
    if (value.kind === 'service')
      return this.#isEarly ? undefined : this.add(value, onService(bean, value, need.whenRequired));
    if (value.fromContext && (value.bean ?? bean.name) === bean.name) return;
    const wanted = wantedBy(bean, value, position);
    if (typeof wanted === 'string') this.add(value, new ByName(bean, wanted, need));
    else if (!this.#isEarly) this.add(value, byType(bean, wanted, need));
  }

  #demand(demand: types.DemandMetadata): void {
    const bean = this.#bean;
    const { whenRequired = 'Described', transformer = 'default' } = demand;
    const isSimple = ['default', 'regexp', 'interval'].includes(transformer as string);
    if (!this.#isDue(demand, whenRequired) || (this.#isEarly && !isSimple)) return;
    const text = bean.container.replace(demand.demand);
    const when = { whenRequired: this.#feasible({ whenRequired }).whenRequired, targetState: demand.state };
    const isVisible = (other: Context): boolean =>
      other !== bean.context && rankOf(bean, 'default', Bean.of(other)?.path ?? []) !== undefined;
    const dependency = onDemand(text, when, this.#matcher(demand, text), isVisible);
    this.add(demand, { ...dependency, describe: () => dependency.describe() + located(demand.source) });
  }

  #matcher(demand: types.DemandMetadata, text: string): ((supply: string) => boolean) | undefined {
    const bean = this.#bean;
    const { transformer = 'default' } = demand;
    if (transformer === 'default') return undefined;
    if (transformer === 'interval') {
      const matcher = parseInterval(text);
      if (matcher) return matcher;
      throw bean.mistake(
        'DESCRIPTOR_INVALID',
        demand,
        `expected an interval like (1,10], not ${quote(text)}.`,
      );
    }
    if (transformer === 'regexp') {
      const pattern = new RegExp(`^(?:${text})$`);
      return (supply) => pattern.test(supply);
    }
    const instance: unknown = Reflect.construct(bean.requireClass(transformer, demand), []);
    const matches = methodOf(instance, 'matches', bean.at(demand));
    return (supply) => {
      try {
        return Boolean(matches(text, supply));
      } catch (cause) {
        // It runs in the middle of another bean's step, which it must not break.
        bean.report(
          bean.mistake('BEAN_BAD_VALUE', demand, `its transformer threw: ${messageOf(cause)}`, { cause }),
        );
        return false;
      }
    };
  }
}

/** Refuses a supply whose text does not fit its built-in type. */
export function checkSupplies(bean: Bean): void {
  for (const item of bean.metadata.supplies ?? []) {
    const text = bean.container.replace(item.supply);
    const builtIn = builtInType(item.type);
    if (builtIn && builtIn.parse(text) === undefined) {
      throw bean.mistake('BEAN_BAD_VALUE', item, `expected ${builtIn.expected}, but found ${quote(text)}.`);
    }
  }
}
