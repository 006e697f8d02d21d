import type { Controller } from '../kernel/controller.js';
import { KeelsonError, quote } from '../model/errors.js';
import { methodOf, readProperty, setterOf, slotOf } from './classes/members.js';
import { makesProducts, type Phase, PHASES } from './metadata/types.js';
import { type Bean, levelOf } from './wiring/bean.js';
import { handOut } from './wiring/factory.js';

const GOALS = { create: 'Create', start: 'Start', stop: 'Create', destroy: 'Configured' } as const;

/** Reaches beans by name at every call, so that callers survive redeployment. */
export class KernelBus {
  readonly #controller: Controller;
  readonly #find: (name: string) => Bean;

  /** @internal */
  constructor(controller: Controller, find: (name: string) => Bean) {
    this.#controller = controller;
    this.#find = find;
  }

  async get<T = unknown>(name: string, property: string): Promise<T> {
    const bean = this.#installed(this.#find(name));
    return readProperty(await handOut(bean), property, bean.metadata.accessMode, { name }) as T;
  }

  async set(name: string, property: string, value: unknown): Promise<void> {
    const bean = this.#installed(this.#find(name));
    const slot = slotOf(await handOut(bean), property, bean.metadata.accessMode, { name });
    await setterOf(slot, property, { name })(value);
  }

  /** Calls a method of an Installed bean. A life-cycle method changes the bean's state instead. */
  async invoke<T = unknown>(name: string, method: string, args: readonly unknown[] = []): Promise<T> {
    if (!Array.isArray(args)) {
      throw new KeelsonError('ARGUMENT_INVALID', `The arguments for ${name}.${method} must be an array.`);
    }
    const bean = this.#find(name);
    const own = makesProducts(bean.metadata) ? undefined : bean.metadata;
    const phase = PHASES.find((item) => !own?.[item]?.ignored && (own?.[item]?.method ?? item) === method);
    if (phase) return (await this.#change(bean, phase)) as T;
    const { object, metadata } = this.#installed(bean);
    const target = metadata.scope === 'per-injection' ? await handOut(bean) : object;
    return methodOf(target, method, { name })(...args) as T;
  }

  async #change({ context, label }: Bean, phase: Phase): Promise<void> {
    const goal = GOALS[phase];
    const isUp = phase === 'create' || phase === 'start';
    if (isUp ? context.level >= levelOf(goal) : context.level <= levelOf(goal)) return;
    await this.#controller.settle(() => this.#controller.change(context, goal));
    if (context.failure) throw context.failure.cause;
    if (!isUp || context.level >= levelOf(goal)) return;
    const why = this.#controller.explain([context]).text;
    throw new KeelsonError('BEAN_UNAVAILABLE', `The ${label} will ${phase} once it no longer waits.\n${why}`);
  }

  #installed(bean: Bean): Bean {
    const { context, name } = bean;
    if (bean.level === levelOf('Installed')) return bean;
    const why = this.#controller.explain([context]).text;
    const message = `The bean ${quote(name)} is in ${context.state}, not Installed.\n${why}`;
    throw new KeelsonError('BEAN_UNAVAILABLE', message.trim());
  }
}
