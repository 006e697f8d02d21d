// ECMAScript's evaluation of cyclic module records (16.2.1.5.3), which fixes the order around top-level await.
import { KeelsonError } from '../model/errors.js';
import type { ModuleRecord } from './records.js';

let lastAsyncOrder = 0;

/** Runs a linked module after its dependencies. Gives a promise if a top-level await is in the way. */
export function evaluate(module: ModuleRecord): Promise<void> | undefined {
  const stack: ModuleRecord[] = [];
  try {
    visit(module, stack);
  } catch (error) {
    for (const member of stack) member.fail(error);
    throw error;
  }
  const root = module.cycleRoot ?? module;
  if (root.failure) throw root.failure.error;
  if (root.status === 'evaluated') return undefined;
  return new Promise((resolve, reject) => {
    (root.waiters ??= []).push(() => (root.failure ? reject(root.failure.error) : resolve()));
  });
}

export function requireCycle(url: string): KeelsonError {
  return new KeelsonError(
    'ERR_REQUIRE_CYCLE_MODULE',
    `Cannot load ${url} in a cycle of require() and import: it is still being evaluated. Use import() or a later require() on one side.`,
  );
}

function visit(module: ModuleRecord, stack: ModuleRecord[]): void {
  if (module.failure) throw module.failure.error;
  if (module.status !== 'linked') return;
  const index = stack.length;
  module.status = 'evaluating';
  module.ancestorIndex = index;
  stack.push(module);

  for (let dependency of module.dependencies) {
    visit(dependency, stack);
    if (dependency.status === 'evaluating') {
      module.ancestorIndex = Math.min(module.ancestorIndex, dependency.ancestorIndex);
    } else {
      dependency = dependency.cycleRoot ?? dependency;
      if (dependency.failure) throw dependency.failure.error;
    }
    if (dependency.asyncOrder > 0) {
      module.pendingDependencies++;
      (dependency.asyncParents ??= []).push(module);
    }
  }

  if (module.pendingDependencies > 0 || module.hasTopLevelAwait) {
    module.asyncOrder = ++lastAsyncOrder;
    if (module.pendingDependencies === 0) executeAsync(module);
  } else {
    void module.execute();
  }

  if (module.ancestorIndex < index) return;
  for (const member of stack.splice(index)) {
    member.status = member.asyncOrder > 0 ? 'evaluating-async' : 'evaluated';
    member.cycleRoot = module;
  }
}

function executeAsync(module: ModuleRecord): void {
  module.execute()!.then(
    () => fulfilled(module),
    (error: unknown) => rejected(module, error),
  );
}

/** Wakes those who wait, and lets go of the importers, which the module must not keep alive. */
function finish(module: ModuleRecord): void {
  const { waiters = [] } = module;
  module.status = 'evaluated';
  module.asyncOrder = 0;
  module.asyncParents = module.waiters = undefined;
  for (const wake of waiters) wake();
}

function gatherReady(module: ModuleRecord, ready: ModuleRecord[]): void {
  for (const parent of module.asyncParents ?? []) {
    if (parent.failure || parent.cycleRoot?.failure || --parent.pendingDependencies > 0) continue;
    ready.push(parent);
    if (!parent.hasTopLevelAwait) gatherReady(parent, ready);
  }
}

function fulfilled(module: ModuleRecord): void {
  if (module.failure) return;
  const ready: ModuleRecord[] = [];
  gatherReady(module, ready);
  finish(module);
  for (const next of ready.sort((a, b) => a.asyncOrder - b.asyncOrder)) {
    if (next.failure) continue;
    if (next.hasTopLevelAwait) {
      executeAsync(next);
      continue;
    }
    try {
      void next.execute();
      finish(next);
    } catch (error) {
      rejected(next, error);
    }
  }
}

function rejected(module: ModuleRecord, error: unknown): void {
  if (module.failure) return;
  const { asyncParents = [] } = module;
  module.fail(error);
  finish(module);
  for (const parent of asyncParents) rejected(parent, error);
}
