import type { Context } from '../../kernel/context.js';
import type { Controller } from '../../kernel/controller.js';
import { PRESENCE_STATES } from '../../kernel/states.js';
import type { BundleContext, ServiceEvent, ServiceReference } from '../../model/contract.js';
import { kernelKeyOfService } from '../../services/registry.js';

export function filterOfKey(key: string): string {
  return `(objectClass=${key.replace(/[\\*()]/g, '\\$&')})`;
}

/** The services of one key, as contexts of a controller that is not the framework's own. */
class Mirror {
  readonly contexts = new Map<ServiceReference, Context>();
  users = 0;
  readonly #controller: Controller;
  readonly #key: string;
  readonly #stopListening: () => void;

  constructor(controller: Controller, bundleContext: BundleContext, key: string) {
    this.#controller = controller;
    this.#key = key;
    this.#stopListening = bundleContext.addServiceListener((event) => this.#follow(event), filterOfKey(key));
    for (const reference of bundleContext.getServiceReferences(key)) this.#add(reference);
  }

  close(): void {
    this.#stopListening();
    for (const context of this.contexts.values()) this.#controller.uninstall(context);
  }

  #follow({ type, reference }: ServiceEvent): void {
    const context = this.contexts.get(reference);
    if (type === 'REGISTERED') return this.#add(reference);
    if (!context) return;
    if (type === 'MODIFIED') return this.#controller.signal(kernelKeyOfService(this.#key), context);
    this.contexts.delete(reference);
    this.#controller.uninstall(context);
  }

  #add(reference: ServiceReference): void {
    if (this.contexts.has(reference)) return;
    // In a batch, so that the context is on record before a bean looks for it.
    this.#controller.batch(() => {
      const context = this.#controller.install({
        states: PRESENCE_STATES,
        abrupt: true,
        provides: [kernelKeyOfService(this.#key)],
        target: reference,
        label: `the service ${this.#key}`,
      });
      this.contexts.set(reference, context);
    });
  }
}

/** Lets the beans of a kernel that was made apart from the framework depend on its services. */
export class ServiceMirrors {
  readonly #controller: Controller;
  readonly #mirrors = new WeakMap<BundleContext, Map<string, Mirror>>();

  constructor(controller: Controller) {
    this.#controller = controller;
  }

  open(
    bundleContext: BundleContext,
    key: string,
  ): { readonly contexts: ReadonlyMap<ServiceReference, Context>; readonly release: () => void } {
    const byKey = this.#mirrors.get(bundleContext) ?? new Map<string, Mirror>();
    const mirror = byKey.get(key) ?? new Mirror(this.#controller, bundleContext, key);
    this.#mirrors.set(bundleContext, byKey.set(key, mirror));
    mirror.users++;
    const release = (): void => {
      if (--mirror.users > 0) return;
      byKey.delete(key);
      mirror.close();
    };
    return { contexts: mirror.contexts, release };
  }
}
