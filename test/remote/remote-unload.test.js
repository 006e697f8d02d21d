import { readFileSync } from 'node:fs';
import { bundleBytes } from '../support/framework.js';
import { runtimeWith } from '../support/some-bundles.js';
import { EXPORTED, peer, remoteProperties, test, testBroker } from './support.js';

test('the remote bundle, and a bundle that exported, can be replaced and leave nothing behind', async (t) => {
  const broker = await testBroker(t);
  const world = await runtimeWith(t, ['remote'], { properties: remoteProperties(broker, { fleet: true }) });
  const warnings = [];
  world.context.addFrameworkListener(({ error }) => error && warnings.push(error.message));
  const other = await peer(t, broker);
  other.context.registerService('acme.Far', () => new Map([[1, 2n]]), EXPORTED);
  const code = `export const start = (context) =>
    void context.registerService('acme.Near', { ask: () => 1 }, { 'service.exported.interfaces': '*' });`;
  const exporter = await world.start(bundleBytes('near', {}, { 'activator.js': code }));
  const callFar = async () => t.deepEqual(await (await world.service('acme.Far'))(), new Map([[1, 2n]]));
  await callFar();
  t.is(await (await other.service('acme.Near')).ask(), 1);
  await exporter.uninstall();
  t.deepEqual(await world.framework.leaks(), []);

  await world
    .bundle('keelson.remote')
    .replace(readFileSync(new URL('../../dist/bundles/remote.jar', import.meta.url)));
  await callFar();
  t.deepEqual([await world.framework.leaks(), warnings], [[], []]);
});
