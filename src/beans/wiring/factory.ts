import type { Context } from '../../kernel/context.js';
import { run, Subtask, type Task } from '../classes/task.js';
import { Bean } from './bean.js';

/** What a `beanfactory` installs. */
export interface ProductFactory<T = unknown> {
  /** Constructs, configures, creates and starts a product. It gives a promise only if one of those did. */
  createBean(): T | Promise<T>;
}

/** The default factory, and a base for a `factoryClass`, whose constructor is given the standard one. */
export class GenericBeanFactory<T = unknown> implements ProductFactory<T> {
  readonly #standard: ProductFactory<T>;

  constructor(standard: ProductFactory<T>) {
    this.#standard = standard;
  }

  createBean(): T | Promise<T> {
    return this.#standard.createBean();
  }
}

/** What those who ask for a bean get: its object, or a new product if its scope is per injection. */
export function handOut(bean: Bean): unknown {
  return bean.metadata.scope === 'per-injection' ? run(bean.produce!()) : bean.object;
}

/** As `handOut`, but it waits for a product, and never for a bean that merely has a `then`. */
export function* objectOf(context: Context): Task<unknown> {
  const bean = Bean.of(context);
  if (!bean) return context.target;
  return bean.metadata.scope === 'per-injection' ? yield new Subtask(bean.produce!()) : bean.object;
}
