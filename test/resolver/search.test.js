import { execFileSync } from 'node:child_process';
import { fileURLToPath } from 'node:url';
import test from 'ava';
import { brokenRule } from './rules.js';
import { testResolver } from './support.js';

const GENERATOR = fileURLToPath(new URL('../bench/generate.mjs', import.meta.url));
const generate = (...args) => JSON.parse(execFileSync(process.execPath, [GENERATOR, ...args]));
const upTo = (length) => Array.from({ length }, (_, index) => index);

/** A bundle with one pigeon more than holes: it has no wiring, and proving that takes exponential time. */
function addPigeons({ add }, holes) {
  const [pigeons, places] = [upTo(holes + 1).map((n) => `pigeon${n}`), upTo(holes).map((n) => `hole${n}`)];
  const app = add('app', { 'Import-Package': [...pigeons, ...places].join(',') });
  for (const pigeon of pigeons) {
    for (const hole of places)
      add(`${pigeon}.${hole}`, { 'Export-Package': `${pigeon};uses:=${hole},${hole}` });
  }
  return app;
}

test('1,000 bundles with competing versions all resolve, while the event loop turns', async (t) => {
  const { install, resolve, wirings } = testResolver();
  generate('versions', '1000').forEach(install);
  let hasTurned = false;
  setImmediate(() => (hasTurned = true));
  const { unresolved, gaveUp } = await resolve();
  t.deepEqual({ unresolved, gaveUp, hasTurned }, { unresolved: [], gaveUp: false, hasTurned: true });
  t.is(brokenRule(wirings()), undefined);
});

test('a search starts again if the bundles change while it pauses', async (t) => {
  const { resolver, install, add, resolve, providers } = testResolver();
  const old = add('old', { 'Export-Package': 'api;version=2' });
  const other = add('other', { 'Export-Package': 'api;version=1' });
  const app = add('app', { 'Import-Package': 'api' });
  const rest = generate('versions', '1000').map(install);
  setImmediate(() => resolver.remove(old));
  await resolve([app, ...rest]);
  t.deepEqual(providers(app), [other.id]);
});

test('a small hard case is refused with proof', async (t) => {
  const world = testResolver();
  const app = addPigeons(world, 3);
  t.like(await world.resolve([app]), { unresolved: [app], gaveUp: false });
  t.deepEqual([...new Set(world.resolver.explain(app).problems.map(({ kind }) => kind))], ['uses']);
});

test('at its bound, the search gives up on the hard bundle alone, and says so', async (t) => {
  const world = testResolver({ limit: 2_000_000 });
  const app = addPigeons(world, 11);
  generate('versions', '60').forEach(world.install);
  const { unresolved, gaveUp } = await world.resolve();
  t.deepEqual({ unresolved, gaveUp }, { unresolved: [app], gaveUp: true });
  t.is(brokenRule(world.wirings()), undefined);
  t.like(world.resolver.explain(app).problems, [{ kind: 'gave-up', bundle: app.id }]);
});

test('with no allowance at all, what is returned is still consistent', async (t) => {
  const world = testResolver({ limit: 0 });
  const { resolve, wirings } = world;
  addPigeons(world, 4);
  t.true((await resolve()).gaveUp);
  t.not(wirings().length, 0);
  t.is(brokenRule(wirings()), undefined);
});

test('adding, resolving and removing a bundle looks at no unrelated one', async (t) => {
  const { resolver, resources, install, add, resolve } = testResolver();
  generate('layered', '300').forEach(install);
  await resolve();
  const touched = new Set();
  for (const resource of resources) {
    const { description } = resource;
    Object.defineProperty(resource, 'description', { get: () => touched.add(resource.id) && description });
  }
  const app = add('app', { 'Import-Package': 'lib7.util', 'Export-Package': 'app' });
  t.deepEqual((await resolve([app])).unresolved, []);
  t.true(resolver.dependentsOf(resources[7]).includes(app));
  resolver.unresolve([app]);
  resolver.remove(app);
  t.false(resolver.dependentsOf(resources[7]).includes(app));
  t.deepEqual([...touched], [8]);
});

test('a chain of 5,000 waiting bundles is explained briefly, and then resolves', async (t) => {
  const { resolver, resources, add, resolve } = testResolver();
  for (const n of upTo(5000))
    add(`b${n}`, { 'Export-Package': `p${n};uses:=p${n + 1}`, 'Import-Package': `p${n + 1}` });
  const { text, problems } = resolver.explain(resources[0]);
  t.like(problems, [{ kind: 'missing', bundle: 5000, name: 'p5000' }]);
  t.true(text.includes('… 4991 more bundles wait in turn …'));
  add('last', { 'Export-Package': 'p5000' });
  t.is((await resolve([resources[0]])).wirings.length, 5001);
});
