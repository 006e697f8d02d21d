import { KeelsonError } from './errors.js';

declare const serviceType: unique symbol;

/** A service's name, carrying its type. Two keys with one name are the same key. */
export interface ServiceKey<T = unknown> {
  readonly name: string;
  readonly [serviceType]?: T;
}

/** A key, or just its name. */
export type ServiceName<T = unknown> = ServiceKey<T> | string;

export function defineService<T>(name: string): ServiceKey<T> {
  const checked = serviceNameOf(name);
  return Object.freeze({ name: checked, toString: () => checked });
}

export function serviceNameOf(key: ServiceName): string {
  const name: unknown = typeof key === 'string' ? key : (key as ServiceKey | undefined)?.name;
  if (typeof name === 'string' && name !== '') return name;
  throw new KeelsonError(
    'SERVICE_INVALID',
    `A service key is a name such as com.acme.Greeter or the result of defineService, not ${name === '' ? 'empty text' : typeof key}.`,
  );
}

/** The package that defines a service: `com.acme` for `com.acme.Greeter`, `@acme/api` for `@acme/api#Greeter`. */
export function packageOfService(name: string): string | undefined {
  const end = name.includes('#') ? name.indexOf('#') : name.lastIndexOf('.');
  return end > 0 ? name.slice(0, end) : undefined;
}
