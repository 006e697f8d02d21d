import test from 'ava';
import fc from 'fast-check';
import { bean, createKernel, values } from 'keelson/kernel';

const NAMES = [...'abcde'];
const LINKS = {
  property: (builder, target) => builder.property(`to${target}`, values.inject(target)),
  depends: (builder, target) => builder.depends(target),
  demand: (builder, target) => builder.demand(target),
  install: (builder, target) => builder.install('valueOf', { bean: target }),
};

const definition = fc.record({
  needs: fc.dictionary(fc.constantFrom(...NAMES), fc.constantFrom(...Object.keys(LINKS)), { maxKeys: 2 }),
  slow: fc.boolean(),
});
const script = fc.tuple(
  fc.record(Object.fromEntries(NAMES.map((name) => [name, definition]))),
  fc.array(fc.uniqueArray(fc.constantFrom(...NAMES), { minLength: 1, maxLength: 3 }), { maxLength: 8 }),
);

/** `running` holds the started beans, and `faults` whatever happened out of order. */
function define(name, { needs, slow }, running, faults) {
  const strict = Object.keys(needs).filter((target) => needs[target] !== 'install');
  const check = (starting) => {
    if (running.has(name) === starting || !strict.every((target) => running.has(target))) faults.push(name);
    running[starting ? 'add' : 'delete'](name);
  };
  const step = (starting) => () => (slow ? Promise.resolve(starting).then(check) : check(starting));
  const builder = bean(name).value({ start: step(true), stop: step(false) });
  for (const [target, link] of Object.entries(needs)) if (target !== name) LINKS[link](builder, target);
  return builder;
}

/** The least set that is closed under "all that it needs is Installed". */
function expectedUp(definitions, deployed) {
  const up = new Set();
  for (let round = 0; round < NAMES.length; round++) {
    for (const name of deployed)
      if (Object.keys(definitions[name].needs).every((target) => up.has(target))) up.add(name);
  }
  return up;
}

test('under any overlapping deploys and undeploys, a bean runs only while all that it needs does', async (t) => {
  const check = async ([given, rounds]) => {
    // Only earlier names, since a cycle through an install method would let some beans start and not others.
    const definitions = Object.fromEntries(
      Object.entries(given).map(([name, { needs, slow }]) => [
        name,
        { slow, needs: Object.fromEntries(Object.entries(needs).filter(([target]) => target < name)) },
      ]),
    );
    const [running, faults, deployments] = [new Set(), [], new Map()];
    const kernel = createKernel({ onError: (error) => faults.push(error) });
    const toggle = async (name) => {
      const deployment = deployments.get(name);
      if (deployments.delete(name)) return deployment.undeploy();
      deployments.set(name, await kernel.deploy([define(name, definitions[name], running, faults)]));
    };
    for (const names of rounds) {
      await Promise.all(names.map(toggle));
      const up = expectedUp(definitions, [...deployments.keys()]);
      t.deepEqual(
        NAMES.filter((name) => kernel.getState(name) === 'Installed'),
        NAMES.filter((name) => up.has(name)),
      );
    }
    await kernel.shutdown();
    t.deepEqual([faults, [...running], kernel.controller.contexts()], [[], [], []]);
  };
  await fc.assert(fc.asyncProperty(script, check), { seed: 4, numRuns: 300 });
});
