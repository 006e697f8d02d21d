// Random life-cycle calls, overlapping and nested, against a model that the bundle events drive.
import test from 'ava';
import { createFramework, KeelsonError } from 'keelson';
import { bundleBytes } from '../support/framework.js';
import { seeded, sized } from './support.js';

const SEEDS = sized(15, 1000);
const NAMES = ['a', 'b', 'c', 'd'];
const HEADERS = {
  a: {},
  b: { 'Import-Package': 'a' },
  c: { 'Import-Package': 'b, d;resolution:=optional' },
  d: { 'Import-Package': 'c' },
};
/** For each event: the states that it may follow, and the one that it leads to. */
const TRANSITIONS = {
  INSTALLED: [[undefined], 'INSTALLED'],
  RESOLVED: [['INSTALLED'], 'RESOLVED'],
  STARTING: [['RESOLVED'], 'STARTING'],
  STARTED: [['STARTING'], 'ACTIVE'],
  STOPPING: [['STARTING', 'ACTIVE'], 'STOPPING'],
  STOPPED: [['STOPPING'], 'RESOLVED'],
  UNRESOLVED: [['RESOLVED'], 'INSTALLED'],
  UPDATED: [['INSTALLED'], 'INSTALLED'],
  UNINSTALLED: [['INSTALLED'], 'UNINSTALLED'],
};
const activator = `
  const hook = (context) => globalThis[context.getProperty('test.hook')];
  export async function start(context) { context.registerService('mark', {}); await hook(context)('start', context); }
  export async function stop(context) { await hook(context)('stop', context); }`;
const archives = {};
for (const name of NAMES) {
  archives[name] = await bundleBytes(
    name,
    { 'Export-Package': name, ...HEADERS[name] },
    { 'activator.js': activator },
  );
}

async function explore(seed) {
  const random = seeded(seed);
  const framework = await createFramework({
    properties: { 'test.hook': `hook${seed}`, 'keelson.activator.timeout': 0 },
  });
  const { context } = framework;
  const [problems, pending, model, started] = [[], new Set(), new Map(), new Set()];
  let budget = 80;

  const operations = [
    (bundle) => bundle.start(),
    (bundle) => bundle.start(),
    (bundle) => bundle.stop(),
    (bundle) => bundle.uninstall(),
    (bundle) => bundle.update(archives[bundle.location]),
    (bundle) => bundle.replace(archives[bundle.location]),
    (bundle) => bundle.rollback(),
    (bundle) => bundle.setStartLevel(1 + random(2)),
    (bundle) => framework.refreshBundles(random(2) ? [bundle] : undefined),
    (bundle) => framework.apply({ uninstall: [bundle] }),
    () => framework.setStartLevel(1 + random(2)),
  ];
  function act() {
    if (budget-- <= 0) return undefined;
    const name = NAMES[random(NAMES.length)];
    const bundle = context.getBundle(name);
    const install = () =>
      random(2)
        ? context.installBundle(name, archives[name])
        : framework.apply({ install: [{ location: name, source: archives[name] }] });
    const call = (bundle ? operations[random(operations.length)](bundle) : install())
      .catch((error) => error instanceof KeelsonError || problems.push(error.stack))
      .finally(() => pending.delete(call));
    pending.add(call);
    return call;
  }

  globalThis[`hook${seed}`] = async (method, { bundle }) => {
    if (started.has(bundle) !== (method === 'stop')) problems.push(`${method} of ${bundle} out of turn`);
    started.delete(bundle);
    const choice = random(8);
    if (choice < 2) await act();
    if (choice === 2) void act();
    if (choice === 3) throw new Error('on purpose');
    if (method === 'start') started.add(bundle);
  };
  context.addBundleListener(({ type, bundle }) => {
    if (bundle.id === 0) return;
    const [from, to] = TRANSITIONS[type];
    if (!from.includes(model.get(bundle))) problems.push(`${type} of ${bundle} in ${model.get(bundle)}`);
    model.set(bundle, to);
    if (random(12) === 0) void act();
  });

  while (budget > 0) {
    for (let count = 1 + random(3); count > 0; count--) void act();
    while (pending.size > 0) await Promise.all(pending);
    for (const [bundle, state] of model) {
      const isActive = state === 'ACTIVE';
      const marks = context.getServiceReferences('mark').filter((reference) => reference.bundle === bundle);
      if (bundle.state !== state || /ING$/.test(state))
        problems.push(`${bundle} is ${bundle.state}, by its events ${state}`);
      if (marks.length !== Number(isActive) || started.has(bundle) !== isActive)
        problems.push(`${bundle} is ${state} with ${marks.length} services`);
      if (isActive && bundle.startLevel > framework.startLevel)
        problems.push(`${bundle} runs above the start level`);
    }
  }
  await framework.stop();
  if (started.size > 0) problems.push('an activator was never stopped');
  return problems;
}

test(`${SEEDS} seeded runs of concurrent calls end with no deadlock, illegal state or stray service`, async (t) => {
  for (let seed = 1; seed <= SEEDS; seed++) t.deepEqual(await explore(seed), [], `seed ${seed}`);
});
