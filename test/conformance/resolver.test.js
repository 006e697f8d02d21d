import { isDeepStrictEqual } from 'node:util';
import test from 'ava';
import { brokenRule } from '../resolver/rules.js';
import { testResolver } from '../resolver/support.js';
import { readCorpus } from './corpus.js';

function outcomeOf(wirings) {
  const textOf = ({ capability, provider }) => `${capability.namespace} ${capability.name} ${provider.id}`;
  return {
    resolved: wirings.map(({ resource }) => resource.id),
    wires: Object.fromEntries(
      wirings.map(({ resource, wires }) => [resource.id, [...new Set(wires.map(textOf))].sort()]),
    ),
  };
}

async function faultIn({ tags, steps }) {
  const { install, resolve, resources, wirings } = testResolver();
  for (const step of steps) {
    if (step.install) {
      install(step.install);
      continue;
    }
    await resolve(step.resolve === 'all' ? resources : step.resolve.map((id) => resources[id - 1]));
    const actual = outcomeOf(wirings());
    const broken = brokenRule(wirings());
    if (broken) return broken;
    // Resolving nothing is valid too, so even an ambiguous case must not do plainly worse.
    const isWorse =
      actual.resolved.length < step.expect.resolved.length &&
      actual.resolved.every((id) => step.expect.resolved.includes(id));
    if (tags.includes('ambiguous') ? isWorse : !isDeepStrictEqual(actual, step.expect))
      return JSON.stringify({ actual, expected: step.expect });
  }
  return undefined;
}

test('bundles are wired as under Felix and Equinox', async (t) => {
  const faults = [];
  for (const example of readCorpus('resolver')) {
    const fault = await faultIn(example);
    if (fault) faults.push(`${example.id}: ${fault}`);
  }
  t.deepEqual(faults, []);
});
