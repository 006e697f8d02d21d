import assert from 'node:assert/strict';
import test from 'ava';
import fc from 'fast-check';
import { resolvableSets } from './brute-force.js';
import { brokenRule } from './rules.js';
import { testResolver } from './support.js';

const RUNS = {
  seed: Number(process.env.KEELSON_TEST_SEED ?? 3),
  numRuns: Number(process.env.KEELSON_TEST_RUNS ?? 250),
};
const PACKAGES = ['p', 'q', 'r'];

const sometimes = (arbitrary, odds = 4) =>
  fc.oneof({ arbitrary: fc.constant(''), weight: odds - 1 }, { arbitrary, weight: 1 });
const maybe = (text, odds) => sometimes(fc.constant(text), odds);
const joined = (...parts) =>
  fc
    .tuple(...parts.map((part) => (typeof part === 'string' ? fc.constant(part) : part)))
    .map((texts) => texts.join(''));
const list = (...clauses) => fc.tuple(...clauses).map((texts) => texts.filter(Boolean).join(','));

const version = fc.constantFrom('1', '2');
const range = fc.constantFrom('"[1,2)"', '"[2,3)"');
const uses = fc.subarray(PACKAGES).map((names) => (names.length > 0 ? `;uses:="${names.join(',')}"` : ''));
const optional = maybe(';resolution:=optional', 5);
const name = fc.constantFrom('a', 'b', 'c');
const packages = {
  'Bundle-Version': version,
  'Export-Package': list(...PACKAGES.map((one) => sometimes(joined(one, ';version=', version, uses), 2))),
  'Import-Package': list(
    ...PACKAGES.map((one) => sometimes(joined(one, sometimes(joined(';version=', range), 2), optional), 3)),
  ),
};
const plain = fc.record({ ...packages, 'Bundle-SymbolicName': name });
const rich = fc.record({
  ...packages,
  'Bundle-SymbolicName': joined(name, maybe(';singleton:=true', 2)),
  'Require-Bundle': sometimes(joined(name, maybe(';visibility:=reexport', 2), optional), 2),
  'Provide-Capability': sometimes(joined('x', uses), 2),
  'Require-Capability': sometimes(joined('x', maybe(';cardinality:=multiple', 2), optional), 3),
});
const fragment = fc.record({
  ...packages,
  'Bundle-SymbolicName': fc.constantFrom('f', 'g'),
  'Fragment-Host': name,
  'Require-Bundle': sometimes(name, 6),
});

const bundles = (maxLength, ...kinds) => fc.array(fc.oneof(...kinds), { minLength: 3, maxLength });

async function checkAgainstBruteForce(all, early) {
  const { resolver, resources, install, resolve, wirings } = testResolver();
  all.slice(0, early).forEach(install);
  await resolve();
  all.slice(early).forEach(install);
  const sets = resolvableSets(resources, wirings());

  for (const resource of resources) {
    const canResolve = sets.some((set) => set.has(resource));
    const { unresolved } = await resolver.resolve([resource]);
    assert.equal(unresolved.length === 0, canResolve, `bundle ${resource.id} alone`);
    assert.equal(
      resolver.explain(resource).problems.length === 0,
      canResolve,
      `bundle ${resource.id} explained`,
    );
  }

  const { unresolved, gaveUp } = await resolve();
  assert.equal(gaveUp, false);
  assert.equal(brokenRule(wirings()), undefined);
  const resolved = wirings().map(({ resource }) => resource);
  for (const refused of unresolved) {
    const together = [...resolved, refused];
    assert.ok(!sets.some((set) => together.every((one) => set.has(one))), `bundle ${refused.id} fits too`);
  }
}

for (const [title, inputs] of [
  ['imports and uses', bundles(5, plain)],
  ['required bundles, singletons and capabilities', bundles(4, rich, rich, plain)],
  ['fragments', bundles(4, plain, rich, fragment, fragment)],
]) {
  test(`${title}: what resolves is consistent, and what does not has no wiring`, async (t) => {
    await t.notThrowsAsync(fc.assert(fc.asyncProperty(inputs, fc.nat(3), checkAgainstBruteForce), RUNS));
  });
}

test('larger sets resolve consistently, and each refusal is explained', async (t) => {
  const inputs = fc.array(fc.oneof(plain, plain, rich, fragment), { minLength: 8, maxLength: 11 });
  const property = fc.asyncProperty(inputs, async (all) => {
    const { resolver, install, resolve, wirings } = testResolver({ limit: 3_000_000 });
    all.forEach(install);
    const { unresolved, gaveUp } = await resolve();
    assert.equal(brokenRule(wirings()), undefined);
    for (const refused of gaveUp ? [] : unresolved)
      assert.notDeepEqual(resolver.explain(refused).problems, []);
  });
  await t.notThrowsAsync(fc.assert(property, { ...RUNS, numRuns: RUNS.numRuns / 2 }));
});
