import {
  KernelContexts,
  type ContextRequirement,
  type KernelContext,
  type KernelContextOptions,
} from '../api/contexts.js';
import type { Context, Dependency } from '../kernel/context.js';
import type { Controller } from '../kernel/controller.js';
import { States } from '../kernel/states.js';
import type { BundleContext, ServiceRegistration } from '../model/contract.js';
import { Reference } from '../services/service.js';
import { Descents, isFalling } from './descents.js';

/** Offers bundles the `KernelContexts` service. */
export function registerKernelContexts(systemContext: BundleContext, controller: Controller): void {
  const shared: Shared = {
    controller,
    contextOf: new WeakMap(),
    descents: new Descents(),
    moved: undefined,
    leaving: undefined,
  };
  const installedBy = new WeakMap<KernelContexts, Set<Context>>();
  systemContext.registerService(
    KernelContexts,
    {
      getService() {
        const installed = new Set<Context>();
        const service: KernelContexts = {
          install: (options) => install(shared, options, installed),
          settle: (work) => controller.settle(work),
          unregister: (registration) => unregister(shared, registration),
        };
        installedBy.set(service, installed);
        return service;
      },
      ungetService(_bundle, _registration, service) {
        for (const context of [...installedBy.get(service)!].reverse()) controller.uninstall(context);
      },
    },
    { 'service.scope': 'bundle' },
  );
}

interface Shared {
  readonly controller: Controller;
  readonly contextOf: WeakMap<KernelContext, Context>;
  readonly descents: Descents;
  /** While a service is being unregistered: the contexts that were told to move. */
  moved: Set<Context> | undefined;
  /** The context whose `leave` is being called. */
  leaving: Context | undefined;
}

function install(shared: Shared, options: KernelContextOptions, installed: Set<Context>): KernelContext {
  const { controller } = shared;
  const key = Symbol('requirements');
  const states = new States(options.states);
  const context = controller.install({
    label: options.label,
    owner: options.owner,
    states,
    mode: 'manual',
    dependencies: (options.requirements ?? []).map((requirement) => dependencyOf(shared, requirement, key)),
    actions: {
      enter: (state) => options.enter?.(state),
      leave(state, leaving) {
        const outer = shared.leaving;
        shared.leaving = leaving;
        try {
          return options.leave?.(state);
        } finally {
          shared.leaving = outer;
        }
      },
      changed(changed) {
        if (changed.presence === 'gone') installed.delete(changed);
        shared.descents.changed(changed);
      },
    },
  });
  installed.add(context);
  const move = (change: () => void): void => {
    if (context.presence === 'gone') return;
    shared.moved?.add(context);
    if (context.presence === 'present') change();
  };
  const handle: KernelContext = {
    get state() {
      return context.state;
    },
    hasReached: (state) => context.hasReached(states.nameOf(states.levelOf(state))),
    start: () => move(() => controller.change(context, states.nameOf(states.top))),
    restart: (state) => move(() => controller.restart(context, state)),
    recheck: () => move(() => controller.signal(key)),
    uninstall: () => {
      shared.moved?.add(context);
      return controller.settle(() => controller.uninstall(context));
    },
    explain: () => controller.explain([context]).text,
  };
  shared.contextOf.set(handle, context);
  return handle;
}

function dependencyOf({ contextOf }: Shared, requirement: ContextRequirement, key: symbol): Dependency {
  return {
    whenRequired: requirement.state,
    keys: [key],
    resolve: () => requirement.isMet(),
    holds: () => requirement.isMet(),
    describe: () => requirement.describe(),
    diagnose: () => requirement.diagnose?.(),
    candidates: () =>
      [...(requirement.candidates?.() ?? [])].flatMap((handle) => contextOf.get(handle) ?? []),
  };
}

function unregister(shared: Shared, registration: ServiceRegistration): Promise<unknown> | undefined {
  const { controller, moved: outer, leaving } = shared;
  const holders = [...(Reference.serviceOf(registration.reference).context?.holders ?? [])];
  const moved = new Set<Context>();
  shared.moved = moved;
  try {
    registration.unregister();
  } finally {
    shared.moved = outer;
  }
  const beans = holders.map(({ context }) => context).filter(isFalling);
  const waits = [...moved].flatMap((context) => shared.descents.waitFor(context, leaving) ?? []);
  if (beans.length > 0) waits.push(controller.rested(beans));
  return waits.length > 0 ? Promise.all(waits) : undefined;
}
