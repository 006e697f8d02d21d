import test from 'ava';
import { tarBytes } from '../support/archives.js';
import { testFramework } from '../support/framework.js';
import { installedPackages, under } from '../support/packages.js';
import { USES } from './support/package-uses.js';

const names = Object.keys(USES);
const packages = installedPackages(names);
const { devDependencies, dependencies } = (await import('../../package.json', { with: { type: 'json' } }))
  .default;
const ranges = { ...devDependencies, ...dependencies };

const app = {
  'package.json': {
    name: 'app',
    version: '1.0.0',
    dependencies: Object.fromEntries(names.map((name) => [name, ranges[name]])),
  },
};
for (const [name, [body]] of Object.entries(USES)) {
  app[`${name}.mjs`] = `import * as m from '${name}'; export default async () => { ${body} };`;
  app[`${name}.cjs`] = `const m = require('${name}'); module.exports = async () => { ${body} };`;
}

const LAYOUTS = {
  embedded: () => [Object.assign({}, app, ...packages.map(({ place, files }) => under(place, files)))],
  'as bundles': () => [
    ...new Map(packages.map(({ json, files }) => [`${json.name}@${json.version}`, files])).values(),
    app,
  ],
};

// One of fastify's dependencies declares that it needs Node 22, and works on 20.
const properties = {
  'org.osgi.framework.system.capabilities.extra': 'osgi.ee;osgi.ee=Node;version:Version=22',
};

async function installAll(t, contents) {
  const world = await testFramework(t, { properties });
  const bundles = [];
  for (const [index, files] of contents.entries()) {
    bundles.push(await world.context.installBundle(`test:${index}`, await tarBytes(under('package', files))));
  }
  return { ...world, bundles, last: bundles.at(-1) };
}

for (const [layout, contents] of Object.entries(LAYOUTS)) {
  test.serial(`${names.length} published packages work from import and require, ${layout}`, async (t) => {
    const { last } = await installAll(t, contents());
    for (const [name, [, expected]] of Object.entries(USES)) {
      for (const file of [`./${name}.mjs`, `./${name}.cjs`]) {
        t.deepEqual(await (await last.import(file)).default(), expected, file);
      }
    }
    const wired = last.wires.map(({ name }) => name);
    t.deepEqual(wired, layout === 'embedded' ? [] : names);
  });
}

test.serial('a peer is shared with its plugin, so that instanceof holds across bundles', async (t) => {
  const filesOf = (name) => packages.find(({ json }) => json.name === name).files;
  const graphql = (version) => ({ ...filesOf('graphql'), 'package.json': { name: 'graphql', version } });
  const plugin = {
    'package.json': { name: 'plugin', version: '1.0.0', peerDependencies: { graphql: '~16.0' } },
    'index.js': "exports.schema = require('graphql').buildSchema('type Query { n: Int }');",
  };
  const user = (name, needs) => ({ 'package.json': { name, dependencies: needs } });
  const { framework, bundles } = await installAll(t, [
    graphql('16.0.0'),
    graphql('16.1.0'),
    plugin,
    user('alone', { graphql: '^16' }),
    user('together', { graphql: '^16', plugin: '1' }),
    user('torn', { graphql: '^16.1', plugin: '1' }),
  ]);
  const [alone, together, torn] = bundles.slice(3);
  const other = await alone.import('graphql');
  const { schema } = await together.import('plugin');
  t.true(schema instanceof (await together.import('graphql')).GraphQLSchema);
  t.false(schema instanceof other.GraphQLSchema);
  t.like(framework.explain(torn).problems, [{ kind: 'uses' }]);
});
