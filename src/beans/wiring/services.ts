import type { Context, Dependency } from '../../kernel/context.js';
import type {
  BundleContext,
  ServiceProperties,
  ServiceReference,
  ServiceRegistration,
} from '../../model/contract.js';
import { messageOf } from '../../model/errors.js';
import { Filter } from '../../model/filter.js';
import { kernelKeyOfService } from '../../services/registry.js';
import { suggest } from '../metadata/source.js';
import type { BeanState, Located, PublishMetadata, ServiceValue } from '../metadata/types.js';
import { Bean, levelOf } from './bean.js';
import { publisherKey } from './keys.js';
import { located } from './lookups.js';
import { filterOfKey } from './service-mirror.js';

function bundleContextOf(bean: Bean, item: Located): BundleContext {
  const { bundleContext } = bean.environment;
  if (bundleContext) return bundleContext;
  const problem =
    'services need a framework. Deploy it in a bundle, or pass a BundleContext as the option "context".';
  throw bean.mistake('DESCRIPTOR_INVALID', item, problem);
}

function filterOf(bean: Bean, value: ServiceValue): Filter | undefined {
  try {
    return value.filter === undefined ? undefined : Filter.parse(bean.container.replace(value.filter));
  } catch (cause) {
    throw bean.mistake('DESCRIPTOR_INVALID', value, messageOf(cause), { cause });
  }
}

/** One, unless several mirrors have it. */
function contextsOf({ container }: Bean, key: string, reference: ServiceReference): Context[] {
  const found: Context[] = [];
  for (const context of container.controller.providersOf(kernelKeyOfService(key))) {
    if (context.target === reference && found.push(context) && !container.mirrors) break;
  }
  return found;
}

/**
 * Needs the best service that matches, and keeps it for as long as it does. A bean that published it is
 * held as well, so that the controller orders the two as it would for an injection.
 */
export function onService(bean: Bean, value: ServiceValue, whenRequired: BeanState): Dependency {
  const { key } = value;
  const bundleContext = bundleContextOf(bean, value);
  const filter = filterOf(bean, value);
  const fits = ({ target }: Context): boolean =>
    target instanceof Bean || (filter?.matches((target as ServiceReference).properties) ?? true);
  const { publishers, publishing } = bean.container;
  const mirror = bean.container.mirrors?.open(bundleContext, key);
  if (mirror) bean.onLeave(levelOf('PreInstall'), mirror.release);
  let held: Context | undefined;
  return {
    whenRequired,
    keys: [kernelKeyOfService(key), publisherKey(key)],
    concerns: (changed) => changed === held || (changed.hasReached() && fits(changed)),
    resolve() {
      if (publishing.get(key).size > 0) return undefined;
      for (const reference of bundleContext.getServiceReferences(key, filter)) {
        const context = mirror ? mirror.contexts.get(reference) : contextsOf(bean, key, reference)[0];
        const targets = [context, publishers.get(reference) ?? []].flat();
        if (targets.every((target) => target?.hasReached())) return targets as Context[];
      }
      return value.option === 'optional';
    },
    // Only a filter can stop matching, so only then is there anything to watch.
    heldKeys([target]) {
      held = target;
      return filter && target ? [kernelKeyOfService(key)] : [];
    },
    holds: (_, targets) => targets.every(fits),
    candidates: (lookup) =>
      [...lookup.providersOf(publisherKey(key))].filter((other) => other !== bean.context),
    describe: () => `the service ${key}${filter ? ` ${filter.toString()}` : ''}${located(value.source)}`,
    diagnose() {
      if (bundleContext.getServiceReferences(key).length > 0)
        return 'None that is registered matches the filter.';
      if (bundleContext.getServiceReferences(key, filter, { all: true }).length > 0) {
        return "Those that are registered use another bundle's copy of its package.";
      }
      const names = bundleContext.getServiceReferences().flatMap(({ keys }) => keys.map(({ name }) => name));
      return `None is registered.${suggest(key, names)}`;
    },
  };
}

/** The held service. It counts as one use until the bean falls below the state that needed it. */
export function useService(bean: Bean, value: ServiceValue): unknown {
  const link = bean.links.get(value);
  const notes = (bean.notes ??= new Map());
  if (notes.has(value)) return notes.get(value);
  const bundleContext = bundleContextOf(bean, value);
  const reference = link
    ? (bean.held(value)?.target as ServiceReference | undefined)
    : bundleContext.getServiceReferences(value.key, filterOf(bean, value))[0];
  const service = reference && !(reference instanceof Bean) ? bundleContext.getService(reference) : undefined;
  if (!reference || service === undefined) {
    if (value.option === 'optional' || value.option === 'callback') return null;
    throw bean.mistake(
      'BEAN_UNAVAILABLE',
      value,
      `the service ${value.key} has gone, or its factory failed.`,
    );
  }
  if (link) notes.set(value, service);
  bean.onLeave(levelOf((link?.dependency.whenRequired ?? 'Instantiated') as BeanState), () => {
    notes.delete(value);
    bundleContext.ungetService(reference);
  });
  return service;
}

/** Calls `set` with the best service whenever that changes, and with null when none is left. */
export function followService(
  bean: Bean,
  value: ServiceValue,
  level: number,
  set: (service: unknown) => unknown,
): void {
  const bundleContext = bundleContextOf(bean, value);
  const filter = filterOf(bean, value);
  let current: ServiceReference | undefined;
  const use = (next: ServiceReference | undefined): void => {
    const previous = current;
    if (next === previous) return;
    current = next;
    set((next && bundleContext.getService(next)) ?? null);
    if (previous) bundleContext.ungetService(previous);
  };
  const update = (): void => use(bundleContext.getServiceReferences(value.key, filter)[0]);
  const stopListening = bundleContext.addServiceListener(update, filterOfKey(value.key));
  bean.onLeave(level, () => {
    stopListening();
    use(undefined);
  });
  update();
}

export function publish(
  bean: Bean,
  item: PublishMetadata,
  service: unknown,
  properties: ServiceProperties,
): void {
  const registration = register(bean, item, service, properties);
  const { reference } = registration;
  bean.onLeave(levelOf('Installed'), () => {
    const users = item.keys
      .flatMap((key) => contextsOf(bean, key, reference))
      .flatMap(({ holders }) => Array.from(holders ?? [], ({ context }) => context));
    registration.unregister();
    // Unregistering waits for nobody, but this bean must not stop while components still use it.
    const slow = users.filter((user) => user.fallTo !== undefined);
    return slow.length > 0 ? bean.container.controller.rested(slow) : undefined;
  });
}

/** Beans that want one of these keys are asked again only once it is known whose service this is. */
function register(
  bean: Bean,
  item: PublishMetadata,
  service: unknown,
  properties: ServiceProperties,
): ServiceRegistration {
  const { controller, publishers, publishing } = bean.container;
  for (const key of item.keys) publishing.add(key, bean);
  try {
    const registration = bundleContextOf(bean, item).registerService(item.keys, service, properties);
    publishers.set(registration.reference, bean.context);
    return registration;
  } finally {
    for (const key of item.keys) publishing.delete(key, bean);
    for (const key of item.keys) controller.signal(publisherKey(key));
  }
}
