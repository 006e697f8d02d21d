// What the corpus is silent on, because Felix and Equinox differ or because it is Keelson's own.
import test from 'ava';
import { testResolver } from './support.js';

const ids = (resources) => resources.map(({ id }) => id);

function addLogs({ add }) {
  return [1, 2].map((major) => add(`log@${major}`, { 'Export-Package': `log;version=${major}` }));
}

test('resolving a list leaves unrelated bundles alone', async (t) => {
  const { add, resolve, wirings } = testResolver();
  add('lib', { 'Export-Package': 'lib' });
  add('unrelated');
  await resolve([add('app', { 'Import-Package': 'lib' })]);
  t.deepEqual(ids(wirings().map(({ resource }) => resource)), [1, 3]);
});

test('a bundle with a uses conflict keeps no other from resolving', async (t) => {
  const world = testResolver();
  const { add, resolve } = world;
  const bad = add('bad', { 'Import-Package': 'web,log;version=2' });
  addLogs(world);
  add('web', { 'Export-Package': 'web;uses:=log', 'Import-Package': 'log;version="[1,2)"' });
  const good = add('good', { 'Import-Package': 'web,log' });
  t.deepEqual((await resolve()).unresolved, [bad]);
  t.deepEqual(world.providers(good), [4, 2]);
});

test('of two bundles that exclude each other, the one asked for first resolves', async (t) => {
  const world = testResolver();
  addLogs(world);
  world.add('web', { 'Export-Package': 'web;uses:=log', 'Import-Package': 'log' });
  const [one, two] = ['[1,2)', '[2,3)'].map((range) =>
    world.add('app', { 'Import-Package': `web,log;version="${range}"` }),
  );
  t.deepEqual((await world.resolver.resolve([one, two])).unresolved, [two]);
  t.deepEqual((await world.resolver.resolve([two, one])).unresolved, [one]);
});

test('the highest singleton that can resolve wins, unless another is in use', async (t) => {
  const { resolver, add, resolve } = testResolver();
  const [one, two] = [1, 2].map((major) => add(`one;singleton:=true@${major}`));
  const broken = add('one;singleton:=true@3', { 'Import-Package': 'absent' });
  t.deepEqual((await resolver.resolve([one, two, broken])).unresolved, [one, broken]);
  await resolve([one]);
  t.deepEqual((await resolver.resolve([two, one], { unresolve: [one] })).unresolved, [two]);
  t.deepEqual((await resolver.resolve([two])).unresolved, [two]);
  resolver.retire(one);
  t.deepEqual((await resolver.resolve([two])).unresolved, []);
});

test('a fragment does not attach to a resolved host, but a resolved fragment attaches to a new one', async (t) => {
  const { resolver, add, resolve, providers } = testResolver();
  const first = add('host@1');
  await resolve();
  const fragment = add('extra', { 'Fragment-Host': 'host' });
  t.deepEqual((await resolve()).unresolved, [fragment]);
  resolver.unresolve([first]);
  await resolve([first]);
  const second = add('host@2');
  await resolve([second]);
  t.deepEqual(providers(fragment), [first.id, second.id]);
  t.deepEqual(resolver.wiringOf(second).fragments, [fragment]);
});

test('a lower version of a fragment attaches where the higher one would break another bundle', async (t) => {
  const world = testResolver();
  const { add, resolve, resolver } = world;
  addLogs(world);
  const host = add('host', { 'Export-Package': 'api;uses:=log' });
  const [low, high] = [1, 2].map((major) =>
    add(`extra@${major}`, {
      'Fragment-Host': 'host',
      'Import-Package': `log;version="[${major},${major + 1})"`,
    }),
  );
  add('app', { 'Import-Package': 'api,log;version="[1,2)"' });
  t.deepEqual((await resolve()).unresolved, [high]);
  t.deepEqual(resolver.wiringOf(host).fragments, [low]);
});

test('a bundle has a wire to its own generic capability', async (t) => {
  const { resolver, add, resolve, providers } = testResolver();
  const bundle = add('self', { 'Provide-Capability': 'x', 'Require-Capability': 'x' });
  await resolve();
  t.deepEqual(providers(bundle), [bundle.id]);
  t.deepEqual(resolver.dependentsOf(bundle), []);
});

test('a capability is found by a name that is a list or a number', async (t) => {
  const { add, resolve, providers } = testResolver();
  add('list', { 'Provide-Capability': 'x;x:List<String>="a,b"' });
  add('number', { 'Provide-Capability': 'x;x:Long=7' });
  const app = add('app', { 'Require-Capability': 'x;filter:="(x=b)",x;filter:="(x=07)"' });
  await resolve();
  t.deepEqual(providers(app), [1, 2]);
});

test('an aliased import is wired beside the plain one', async (t) => {
  const world = testResolver();
  addLogs(world);
  const app = world.add('app', { 'Import-Package': 'old-log;alias:=log;version="[1,2)",log' });
  await world.resolve();
  const providerOf = (name) => world.resolver.packageOffers(app, name)[0].provider.id;
  t.deepEqual([providerOf('old-log'), providerOf('log')], [1, 2]);
});

test('a dynamic import keeps to uses constraints, and may resolve its provider', async (t) => {
  const world = testResolver();
  const { add, resolve, resolver, providers } = world;
  addLogs(world);
  const app = add('app', { 'Import-Package': 'log;version="[1,2)"', 'DynamicImport-Package': 'acme.*' });
  await resolve();
  const exporter = (major, range) =>
    add(`web@${major}`, {
      'Export-Package': `acme.web;version=${major};uses:=log,other`,
      'Import-Package': `log;version=${range}`,
    });
  exporter(2, '2');
  t.is(resolver.resolveDynamic(app, 'acme.web'), undefined);
  const fitting = exporter(1, '1');
  t.is(resolver.resolveDynamic(app, 'other'), undefined);
  resolver.commit(resolver.resolveDynamic(app, 'acme.web').wirings);
  t.deepEqual([providers(app), providers(fitting)], [[1, fitting.id], [1]]);
  t.is(resolver.resolveDynamic(app, 'acme.web'), undefined);
});

test('a view answers what-if, and changes nothing', async (t) => {
  const world = testResolver();
  const { resolver, add, resolve, providers } = world;
  const [one, two] = addLogs(world);
  resolver.remove(two);
  const app = add('app', { 'Import-Package': 'log' });
  await resolve([app]);
  const { wirings } = await resolver.resolve([app], { add: [two], remove: [one], unresolve: [app] });
  t.is(wirings[0].wires[0].provider, two);
  t.like(resolver.missingRequirements(app, { remove: [one], unresolve: [app] }), [
    { requirement: { name: 'log' } },
  ]);
  t.deepEqual(providers(app), [one.id]);
});
