// The types that make the compiler hold a bean to its service keys. A key that is only a name checks nothing.
import type { ServiceKey, ServiceName } from '../../model/service-key.js';

type Provided<Keys> = Keys extends readonly [infer First, ...infer Rest]
  ? Provided<First> & Provided<Rest>
  : Keys extends ServiceKey<infer T>
    ? T
    : unknown;

type OnProvider<Keys> = (
  value: abstract new (...args: never[]) => Provided<Keys>,
  context: ClassDecoratorContext,
) => void;

export interface Publisher {
  <const Keys extends ServiceName | readonly ServiceName[]>(options: {
    key: Keys;
    properties?: Record<string, unknown>;
  }): OnProvider<Keys>;
  <const Keys extends readonly ServiceName[]>(...keys: Keys): OnProvider<Keys>;
}

type OnReceiver<T> = unknown extends T
  ? (value: unknown, context: ClassMemberDecoratorContext) => void
  : {
      (
        value: unknown,
        context: { readonly access: { readonly set: (bean: never, service: T) => void } },
      ): void;
      (value: (service: T) => unknown, context: { readonly kind: 'method' }): void;
    };

export type ServiceInjector<Options> = <T = unknown>(
  keyOrOptions: ServiceName<T> | (Omit<Options, 'key'> & { key: ServiceName<T> }),
) => OnReceiver<T>;
