import { BEAN_STATES } from '../../kernel/states.js';
import { messageOf, quote } from '../../model/errors.js';
import { Filter } from '../../model/filter.js';
import { parseClassPattern, parsePointcut } from '../aspects/pointcut.js';
import { parseCardinality, parseInterval } from './ranges.js';
import { expected, mistake, type Source } from './source.js';
import * as types from './types.js';
import type { BeanMetadata, CallbackMetadata, DemandMetadata, Located, Timing } from './types.js';
import { forEachValue } from './walk.js';

const STATES = BEAN_STATES.names;

/** Refuses metadata that can never work, in whatever form it was written. Loads no class. */
export function checkBean(bean: BeanMetadata): void {
  const checker = new Checker(bean);
  checker.bean();
  forEachValue(bean, (value) => checker.value(value));
}

class Checker {
  readonly #bean: BeanMetadata;

  constructor(bean: BeanMetadata) {
    this.#bean = bean;
  }

  bean(): void {
    const bean = this.#bean;
    this.#oneOf(bean, 'mode', bean.mode, types.MODES);
    this.#oneOf(bean, 'access mode', bean.accessMode, types.ACCESS_MODES);
    this.#oneOf(bean, 'error handling', bean.errorHandling, types.ERROR_HANDLING);
    this.#oneOf(bean, 'scope', bean.scope, types.BEAN_SCOPES);
    if (!bean.lazy) this.#construction(bean);
    if (bean.beanFactory && bean.scope === 'per-injection') {
      this.#refuse(bean, 'a bean factory is handed out itself, so its scope cannot be per-injection.');
    }
    if (types.makesProducts(bean) && (bean.stop || bean.destroy)) {
      this.#refuse(
        bean.stop ?? bean.destroy,
        'its products are not tracked, so it takes no stop or destroy.',
      );
    }
    const loader = bean.classLoader;
    if (loader && !['inject', 'bean', 'literal'].includes(loader.kind)) {
      this.#refuse(loader, 'a class loader must be an injected bean, a nested bean or null.');
    }
    if (loader?.kind === 'inject' && loader.bean === undefined) {
      this.#refuse(loader, 'a class loader is injected by name: expected the attribute "bean".');
    }
    bean.installs?.forEach((install) => this.#install(install));
    bean.uninstalls?.forEach((install) => this.#install(install));
    bean.incallbacks?.forEach((callback) => this.#callback(callback));
    bean.uncallbacks?.forEach((callback) => this.#callback(callback));
    bean.demands?.forEach((demand) => this.#demand(demand));
    bean.advice?.forEach((advice) => this.#parses(advice, () => parsePointcut(advice.pointcut)));
    bean.lifecycleCallbacks?.forEach((callback) => {
      this.#timing({ whenRequired: callback.state, source: callback.source });
      this.#parses(callback, () => parseClassPattern(callback.classes));
    });
  }

  value(value: types.ValueMetadata): void {
    if (!types.VALUE_KINDS.includes(value?.kind)) {
      this.#refuse(undefined, `expected a value to have a kind, one of: ${types.VALUE_KINDS.join(', ')}.`);
    }
    if (value.kind === 'javabean') this.#construction(value.bean);
    if (value.kind === 'value-factory') this.#timing(value);
    if (value.kind !== 'inject' && value.kind !== 'service') return;
    this.#timing(value);
    this.#oneOf(value, 'option', value.option, types.INJECT_OPTIONS);
    if (value.option === 'callback' && !this.#bean.properties?.some((property) => property.value === value)) {
      this.#refuse(value, 'the option Callback works only on the value of a property.');
    }
    if (value.kind === 'service') {
      const { filter } = value;
      if (filter !== undefined && !filter.includes('${')) this.#parses(value, () => Filter.parse(filter));
      return;
    }
    this.#oneOf(value, 'search', value.search, types.SEARCHES);
    this.#oneOf(value, 'fromContext', value.fromContext, types.CONTEXT_PARTS);
  }

  #construction({ class: type, construction = {}, source }: BeanMetadata): void {
    const { factory, factoryClass, factoryMethod, value, parameters } = construction;
    const at = { source: construction.source ?? source };
    if (value && (factory || factoryClass || factoryMethod || parameters?.length)) {
      this.#refuse(at, 'a constructor with a value takes no factory and no parameters.');
    }
    if (factory && factoryClass) this.#refuse(at, 'expected a factory or a factoryClass, not both.');
    if ((factory || factoryClass) && !factoryMethod) {
      this.#refuse(at, `a ${factory ? 'factory' : 'factoryClass'} needs a factoryMethod to call on it.`);
    }
    if (type === undefined && !value && !factory && !factoryClass) {
      const problem = factoryMethod
        ? 'a factoryMethod needs a class, a factoryClass or a factory to be called on.'
        : 'expected a class, or a constructor with a factory or a value.';
      this.#refuse(at, problem);
    }
    if (type !== undefined && typeof type !== 'string' && typeof type !== 'function') {
      this.#refuse({ source }, `expected a class or a class name, but got ${typeof type}.`);
    }
  }

  #install(install: types.InstallMetadata): void {
    this.#timing(install);
    if (install.bean === undefined) this.#needsObject(install, 'a method of the bean itself');
  }

  #needsObject(item: Timing & Located, what: string): void {
    if (!item.whenRequired || STATES.indexOf(item.whenRequired) >= STATES.indexOf('Instantiated')) return;
    this.#refuse(item, `${what} needs the object, so whenRequired must be Instantiated or later.`);
  }

  #callback(callback: CallbackMetadata): void {
    this.#timing(callback);
    if ((callback.method === undefined) === (callback.property === undefined)) {
      this.#refuse(callback, `expected a method or a property${callback.method ? ', not both' : ''}.`);
    }
    this.#needsObject(callback, 'a callback');
    if (callback.cardinality !== undefined && !parseCardinality(callback.cardinality)) {
      this.#refuse(
        callback,
        `expected a cardinality like 0..1, 1..n or 2, not ${quote(callback.cardinality)}.`,
      );
    }
  }

  #demand(demand: DemandMetadata): void {
    this.#timing(demand);
    if (demand.demand.includes('${')) return;
    if (demand.transformer === 'regexp') this.#parses(demand, () => new RegExp(demand.demand));
    if (demand.transformer === 'interval' && !parseInterval(demand.demand)) {
      this.#refuse(demand, `expected an interval like (1,10] or [5,), not ${quote(demand.demand)}.`);
    }
  }

  #timing(item: Timing & Located): void {
    this.#oneOf(item, 'state', item.state, STATES);
    if (item.whenRequired) this.#oneOf(item, 'state', item.whenRequired, STATES.slice(1));
  }

  #oneOf(at: Located, what: string, value: string | undefined, allowed: readonly string[]): void {
    if (value === undefined || allowed.includes(value)) return;
    const text = String(value);
    this.#refuse(at, `the ${what} cannot be ${quote(text)}.${expected(text, allowed)}`);
  }

  #parses(at: Located, parse: () => unknown): void {
    try {
      parse();
    } catch (error) {
      this.#refuse(at, messageOf(error));
    }
  }

  #refuse(at: { source?: Source | undefined } | undefined, problem: string): never {
    throw mistake('DESCRIPTOR_INVALID', this.#bean, at?.source, problem);
  }
}
