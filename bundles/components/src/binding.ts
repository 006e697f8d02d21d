import type { ServiceReference } from 'keelson';
import { compareRanks, Ranked, rankOf } from '../../shared/ranked.js';
import type { Environment } from './environment.js';
import type { Holder, Pool, Seeker } from './pools.js';
import type { Creation } from './providers.js';
import type { Reference } from './reference.js';

export interface BindingOwner {
  /** Calls the component's code, and reports a failure. */
  guard(what: string, call: () => unknown): void;
  /** A static reference has lost its service or, with `better`, wants another. */
  outdated(better?: ServiceReference): void;
}

/** The services that one instance has for one reference. */
export class Binding implements Holder, Seeker {
  readonly reference: Reference;
  readonly bound = new Ranked<unknown>();
  readonly #environment: Environment;
  readonly #owner: BindingOwner;
  /** The pool that it listens to: none before injection and after `freeze`. */
  #pool: Pool | undefined;
  #object: object | undefined;
  #version = 0;
  #hasSkipped = false;

  constructor(environment: Environment, reference: Reference, owner: BindingOwner) {
    this.#environment = environment;
    this.reference = reference;
    this.#owner = owner;
  }

  /** Gets the first services, and says whether they are enough. */
  *open(): Creation<boolean> {
    this.#version = this.reference.pool.version;
    const { pool, definition } = this.reference;
    // A single service is found without copying what may be a long list.
    const services = definition.isMultiple ? [...pool.services.values] : pool.services.values;
    for (const service of services) {
      if ((yield* this.#get(service)) && !definition.isMultiple) break;
    }
    return this.bound.size >= this.reference.minimum;
  }

  /** Sets the field and calls the bind method. If either throws, so does this. */
  inject(object: object): void {
    this.#object = object;
    this.#setField();
    for (const service of this.bound.references()) this.#call('bind', service);
  }

  /** Follows the reference's pool from now on, and makes up for what has happened since `open`. */
  follow(): void {
    const { pool } = this.reference;
    const isCurrent = this.#pool === undefined && pool.version === this.#version;
    this.freeze();
    this.#pool = pool;
    for (const service of this.bound.references()) pool.holders.add(service, this);
    this.#updateSeeking();
    if (isCurrent) return;
    this.#seek();
    for (const service of this.bound.references()) if (!pool.services.has(service)) this.departed(service);
  }

  /** Whether it can go on with the reference's present pool without a new instance. */
  get canFollow(): boolean {
    const { pool, definition, minimum } = this.reference;
    if (definition.isDynamic) return true;
    return (
      this.bound.size >= minimum && this.bound.references().every((service) => pool.services.has(service))
    );
  }

  /** Stops following. The instance keeps its services. */
  freeze(): void {
    for (const service of this.bound.references()) this.#pool?.holders.delete(service, this);
    this.#pool?.seekers.delete(this);
    this.#pool = undefined;
  }

  close(): void {
    this.freeze();
    for (const service of this.bound.references().reverse()) {
      this.#tell('unbind', service);
      this.#unget(service, this.bound.get(service));
      this.bound.delete(service);
    }
    this.#object = undefined;
  }

  arrived(service: ServiceReference): void {
    const { isDynamic, isMultiple } = this.reference.definition;
    if (!this.#wants(service)) return;
    if (!isDynamic) return this.#owner.outdated(service);
    const [replaced] = isMultiple ? [] : this.bound.references();
    if (this.#add(service, replaced)) this.#updateSeeking();
  }

  modified(service: ServiceReference): void {
    if (!this.#pool || !this.bound.has(service)) return;
    const { isDynamic, isMultiple, isGreedy } = this.reference.definition;
    this.bound.set(service, this.bound.get(service));
    if (isDynamic && isMultiple) this.#owner.guard('field', () => this.#setField());
    this.#tell('updated', service);
    if (isGreedy && !isMultiple) this.#seek();
  }

  departed(service: ServiceReference): void {
    const { isDynamic, isMultiple } = this.reference.definition;
    // With too few left, the kernel is taking the instance down, and it keeps the service until then.
    if (!this.#pool || !this.bound.has(service) || !this.reference.isMet()) return;
    if (!isDynamic) return this.#owner.outdated();
    if (!isMultiple && this.#pool.services.values.some((other) => this.#add(other, service))) return;
    if (!this.#pool || !this.bound.has(service)) return;
    if (this.bound.size <= this.reference.minimum) return this.#owner.outdated();
    this.#swap(undefined, service);
    this.#updateSeeking();
  }

  #wants(service: ServiceReference): boolean {
    const { isDynamic, isMultiple, isGreedy } = this.reference.definition;
    if (!this.#pool?.services.has(service) || this.bound.has(service)) return false;
    if (isMultiple || this.bound.size === 0) return isDynamic || isGreedy;
    return isGreedy && compareRanks(rankOf(service), rankOf(this.bound.references()[0]!)) < 0;
  }

  #seek(): void {
    for (const service of this.#pool?.seekers.has(this) ? [...this.#pool.services.values] : [])
      this.arrived(service);
  }

  #updateSeeking(): void {
    const { isDynamic, isMultiple, isGreedy } = this.reference.definition;
    const isSeeking = isGreedy || (isDynamic && (isMultiple || this.bound.size === 0));
    this.#pool?.seekers[isSeeking ? 'add' : 'delete'](this);
  }

  #add(service: ServiceReference, replaced: ServiceReference | undefined): boolean {
    if (this.bound.has(service) || !this.#environment.providers.run(this.#get(service))) return false;
    if (this.#pool?.services.has(service)) {
      this.#pool.holders.add(service, this);
      this.#swap(service, replaced && this.bound.has(replaced) ? replaced : undefined);
      return true;
    }
    // Getting it ran code that ended the instance or took the service away.
    this.#unget(service, this.bound.get(service));
    this.bound.delete(service);
    return false;
  }

  /** The new service is bound before the old one is unbound, so the instance is never without. */
  #swap(added: ServiceReference | undefined, removed: ServiceReference | undefined): void {
    const old = removed && this.bound.get(removed);
    if (removed) {
      this.#pool?.holders.delete(removed, this);
      this.bound.delete(removed);
    }
    const object = this.#object;
    this.#owner.guard('field', () => this.#setField());
    if (added) this.#tell('bind', added);
    if (!removed) return;
    this.#tell('unbind', removed, old, object);
    this.#unget(removed, old);
  }

  *#get(service: ServiceReference): Creation<boolean> {
    const { context, providers } = this.#environment;
    const provider = providers.of(service);
    if (provider?.isDormant && !(yield provider)) {
      this.#seekLater();
      return false;
    }
    const isShared = this.reference.definition.scope === 'bundle';
    const object = isShared ? context.getService(service) : context.getServiceObjects(service).getService();
    if (object !== undefined) this.bound.set(service, object);
    return object !== undefined;
  }

  #unget(service: ServiceReference, object: unknown): void {
    const { context } = this.#environment;
    if (context.bundle.context !== context) return;
    if (this.reference.definition.scope === 'bundle') context.ungetService(service);
    else context.getServiceObjects(service).ungetService(object);
  }

  /** In a cycle, the provider can be had once the component that is being made is there. */
  #seekLater(): void {
    if (this.#hasSkipped || !this.reference.definition.isDynamic) return;
    this.#hasSkipped = true;
    queueMicrotask(() => {
      this.#seek();
      this.#hasSkipped = false;
    });
  }

  #setField(): void {
    const { field, isMultiple } = this.reference.definition;
    if (this.#object) field?.(this.#object, isMultiple ? [...this.bound.values] : this.bound.values[0]);
  }

  #tell(
    method: 'bind' | 'updated' | 'unbind',
    service: ServiceReference,
    value?: unknown,
    object?: object,
  ): void {
    this.#owner.guard(`${method} method`, () => this.#call(method, service, value, object));
  }

  #call(
    method: 'bind' | 'updated' | 'unbind',
    service: ServiceReference,
    value = this.bound.get(service),
    object = this.#object,
  ): void {
    const result =
      object && this.reference.definition[method](object)?.call(object, value, service.properties);
    // Nothing waits for an async one, but its failure is reported.
    if (result) this.#owner.guard(`${method} method`, () => result);
  }
}
