import {
  KeelsonError,
  ServiceTracker,
  type BundleContext,
  type ServiceKey,
  type ServiceReference,
} from 'keelson';
import { HttpFilter, HttpHandler, HttpUpgradeHandler, type LogService } from 'keelson/api';
import { segmentsOf } from './paths.js';
import type { Router } from './router.js';
import type { AnyRoute, Kind } from './routes.js';

const KEYS: Record<Kind, ServiceKey> = {
  filter: HttpFilter,
  handler: HttpHandler,
  upgrade: HttpUpgradeHandler,
};

/** Makes routes of the handlers, filters and upgrade handlers that are registered as services. */
export function openWhiteboard(context: BundleContext, router: Router, log: LogService): void {
  for (const [kind, key] of Object.entries(KEYS) as [Kind, ServiceKey][]) {
    const mount = (reference: ServiceReference, listener: unknown): (() => void)[] => {
      try {
        return routesOf(kind, reference, listener).map((route) => router.add(route));
      } catch (error) {
        const message = `A ${key.name} is not served: ${(error as Error).message}`;
        log.log('error', message, undefined, reference.bundle);
        return [];
      }
    };
    new ServiceTracker<unknown, { listener: unknown; undos: (() => void)[] }>(context, key, {
      addingService(reference) {
        const listener = context.getService(reference);
        return { listener, undos: mount(reference, listener) };
      },
      modifiedService(reference, mounted) {
        for (const undo of mounted.undos) undo();
        mounted.undos = mount(reference, mounted.listener);
      },
      removedService(reference, { undos }) {
        for (const undo of undos) undo();
        context.ungetService(reference);
      },
    }).open();
  }
}

function routesOf(kind: Kind, reference: ServiceReference, service: unknown): AnyRoute[] {
  const listener = listenerOf(service);
  const paths = [reference.getProperty('http.path') ?? (kind === 'filter' ? '/' : [])].flat();
  if (paths.length === 0) throw new KeelsonError('HTTP_PATH_INVALID', 'it lacks the property http.path.');
  const ranking = reference.getProperty('service.ranking');
  const shared = {
    kind,
    listener: listener as AnyRoute['listener'],
    takesNext: listener.length >= 3,
    bundle: reference.bundle,
    ranking: Number.isInteger(ranking) ? (ranking as number) : 0,
    order: reference.getProperty('service.id') as number,
  };
  // On Node 20, an object that begins with a spread and then adds a key has a hidden class of its own. A thousand
  // such routes cost a tenth of the server's throughput.
  return paths.map((path) => ({ segments: segmentsOf(path), ...shared }) as AnyRoute);
}

/** A component or a bean is an object. An Express app is both, and is meant as the function. */
function listenerOf(service: unknown): { length: number } {
  if (typeof service === 'function') return service;
  const { handle } = Object(service) as { handle?: unknown };
  if (typeof handle === 'function') return handle.bind(service) as () => unknown;
  throw new KeelsonError('SERVICE_INVALID', 'it is not a function, nor an object with a handle method.');
}
