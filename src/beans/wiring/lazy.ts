import type { Context } from '../../kernel/context.js';
import { KeelsonError } from '../../model/errors.js';
import { methodOf } from '../classes/members.js';
import { Bean } from './bean.js';
import { handOut } from './factory.js';

/** A stand-in for another bean, which installs that bean when it is first used. */
export function createLazyProxy(bean: Bean): object {
  const { controller } = bean.container;
  const lazy = bean.metadata.lazy!;
  const interfaceType = bean.classes.find(bean.metadata.relatedClasses?.[0]);
  let product: unknown;

  const ready = (): boolean => bean.held(lazy)?.hasReached() ?? false;
  const wake = (): void => {
    const context = bean.held(lazy);
    if (!context || ready() || context.failure || context.presence !== 'present') return;
    if (context.mode === 'on-demand' || context.mode === 'manual') controller.change(context, 'Installed');
  };
  const target = (): object => {
    wake();
    const context = bean.held(lazy);
    const other = Bean.of(context);
    if (other && ready())
      return Object(
        other.metadata.scope === 'per-injection' ? (product ??= handOut(other)) : other.object,
      ) as object;
    const why =
      (context && controller.explain([context]).text) || 'It is not deployed, or not meant to start.';
    throw new KeelsonError(
      'BEAN_UNAVAILABLE',
      `${bean.label} cannot be used: ${lazy.bean} is not Installed.\n${why}`,
    );
  };
  const call = (name: string, args: unknown[]): unknown =>
    methodOf(target(), name, bean.at(undefined))(...args);
  /** The contexts whose asynchronous steps keep the target from being Installed, if nothing else does. */
  const running = (): Context[] => {
    const { rootCauses } = controller.explain([bean.held(lazy) ?? []].flat());
    return rootCauses.every(({ kind }) => kind === 'busy')
      ? rootCauses.flatMap(({ contexts }) => contexts)
      : [];
  };

  const handler: ProxyHandler<object> = {
    get(_, key) {
      // Awaiting or printing the proxy is no use of the bean.
      if (!ready() && (key === 'then' || typeof key === 'symbol')) return undefined;
      wake();
      if (!ready() && running().length > 0) {
        return (...args: unknown[]) => controller.rested(running()).then(() => call(key as string, args));
      }
      const object = target();
      const value: unknown = Reflect.get(object, key);
      return typeof value === 'function' && key !== 'constructor' ? (value.bind(object) as unknown) : value;
    },
    set: (_, key, value) => Reflect.set(target(), key, value),
    has: (_, key) => Reflect.has(target(), key),
    getPrototypeOf() {
      const other = Bean.of(bean.held(lazy));
      const type = lazy.exposeClass ? (other?.type ?? other?.classes.find(other.metadata.class)) : undefined;
      return ((type ?? interfaceType ?? Object).prototype as object | undefined) ?? null;
    },
  };
  return new Proxy({}, handler);
}
