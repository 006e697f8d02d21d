import assert from 'node:assert/strict';
import test from 'ava';
import fc from 'fast-check';
import { bean, createKernel, values } from 'keelson/kernel';

const NAMES = ['a', 'b', 'c', 'd', 'e'];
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
  const strict = Object.keys(needs).filter((target) => target !== name && needs[target] !== 'install');
  const check = (starting) => {
    if (running.has(name) === starting || !strict.every((target) => running.has(target))) faults.push(name);
    running[starting ? 'add' : 'delete'](name);
  };
  const step = (starting) => () => (slow ? Promise.resolve(starting).then(check) : check(starting));
  const builder = bean(name).value({ start: step(true), stop: step(false) });
  for (const [target, link] of Object.entries(needs)) if (target !== name) LINKS[link](builder, target);
  return builder;
}

/** The beans that can be Installed: `depends` needs its target started, and every other link Installed. */
function expectedUp(definitions, deployed) {
  const [started, installed] = [new Set(), new Set()];
  for (let round = 0; round < 2 * NAMES.length; round++) {
    for (const name of deployed) {
      const needs = Object.entries(definitions[name].needs).filter(([target]) => target !== name);
      const unmet = needs.filter(([target, link]) => !(link === 'depends' ? started : installed).has(target));
      if (unmet.every(([, link]) => link === 'install')) started.add(name);
      if (unmet.length === 0) installed.add(name);
    }
  }
  return installed;
}

test('under any overlapping deploys and undeploys, a bean runs only while all that it needs does', async (t) => {
  const check = async ([definitions, rounds]) => {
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
      assert.deepEqual(
        NAMES.filter((name) => kernel.getState(name) === 'Installed'),
        NAMES.filter((name) => up.has(name)),
      );
    }
    await kernel.shutdown();
    assert.deepEqual([faults, [...running], kernel.controller.contexts()], [[], [], []]);
  };
  await t.notThrowsAsync(fc.assert(fc.asyncProperty(script, check), { seed: 4, numRuns: 300 }));
});
