import type { Controller } from '../kernel/controller.js';
import { PRESENCE_STATES } from '../kernel/states.js';
import type { ServiceProperties } from '../model/contract.js';
import { KeelsonError } from '../model/errors.js';
import type { Filter } from '../model/filter.js';
import { isConsistent, isPermitted } from './consistency.js';
import { rankingOf } from './properties.js';
import { ServiceIndex } from './service-index.js';
import { ServiceListeners, type Subscription } from './service-listeners.js';
import { Service, type ServiceClient, type ServiceHost } from './service.js';

/** The kernel key under which the contexts of a name's services are listed. Their `target` is the reference. */
export function kernelKeyOfService(name: string): string {
  return `\0service ${name}`;
}

/** One framework's services. Everything here is synchronous, events included. */
export class ServiceRegistry implements ServiceHost {
  readonly #controller: Controller;
  readonly #index = new ServiceIndex();
  readonly #listeners = new ServiceListeners();
  #nextId = 1;

  constructor(controller: Controller) {
    this.#controller = controller;
  }

  register(
    owner: ServiceClient,
    names: readonly string[],
    target: unknown,
    properties: ServiceProperties,
  ): Service {
    if (names.length === 0) {
      throw new KeelsonError(
        'SERVICE_INVALID',
        `${owner.bundle.symbolicName} cannot register a service with no key.`,
      );
    }
    const service = new Service(
      this,
      owner,
      { id: this.#nextId++, names: [...new Set(names)], target },
      properties,
    );
    owner.registered.add(service);
    this.#index.add(service);
    this.#listeners.emit('REGISTERED', service);
    if (service.state === 'registered') this.#installContext(service);
    return service;
  }

  modify(service: Service, properties: ServiceProperties): void {
    const before = service.properties;
    this.#index.delete(service);
    service.properties = properties;
    service.ranking = rankingOf(properties);
    this.#index.add(service);
    this.#listeners.emit('MODIFIED', service, before);
    const { context } = service;
    for (const key of context?.provides ?? []) this.#controller.signal(key, context);
  }

  unregister(service: Service): void {
    service.state = 'leaving';
    service.owner!.registered.delete(service);
    this.#index.delete(service);
    const { context } = service;
    service.context = undefined;
    if (context) this.#controller.uninstall(context);
    this.#listeners.emit('UNREGISTERING', service);
    service.close();
  }

  /** Unregisters a stopping bundle's services, the latest first. */
  unregisterAll(client: ServiceClient): void {
    for (const service of [...client.registered].reverse()) {
      service.swept = true;
      if (service.state === 'registered') this.unregister(service);
    }
  }

  best(client: ServiceClient, name: string): Service | undefined {
    const first = this.#index.best(name);
    if (!first || (isConsistent(client, first) && isPermitted(client, first))) return first;
    return this.#index
      .named(name)
      .find((service) => isConsistent(client, service) && isPermitted(client, service));
  }

  find(client: ServiceClient, name: string | undefined, filter: Filter | undefined, all: boolean): Service[] {
    let found = this.#index.find(name, filter);
    if (client.mayGet) found = found.filter((service) => isPermitted(client, service));
    return all ? found : found.filter((service) => isConsistent(client, service));
  }

  listen(subscription: Subscription): () => void {
    return this.#listeners.add(subscription);
  }

  #installContext(service: Service): void {
    // In a batch, so that the context is on record before a dependent can unregister the service.
    this.#controller.batch(() => {
      service.context = this.#controller.install({
        states: PRESENCE_STATES,
        abrupt: true,
        provides: service.names.map(kernelKeyOfService),
        target: service.reference,
        owner: service.bundle,
        label: () => service.label,
      });
    });
  }
}
