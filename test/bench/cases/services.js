import assert from 'node:assert';
import { createFramework } from 'keelson';
import { bundleBytes } from '../../support/framework.js';
import { inTurns, isInstalled, probe, timeEach } from '../measure.js';

const OPERATIONS = 100_000;
const namesUpTo = (count) => Array.from({ length: count }, (_, index) => `com.acme.Service${index}`);

/** Times `operation` over all of `items`, in a scattered order. It must give the item's index. */
function timeOver(items, operation, count = OPERATIONS) {
  const value = timeEach(count, () => {
    for (let step = 0; step < count; step++) {
      const index = (step * 7919) % items.length;
      if (operation(items[index], index) !== index) assert.fail(`The wrong answer for ${items[index]}`);
    }
  });
  return { value };
}

/** The contexts of a provider and of a consumer, which have the services' package from one exporter. */
async function contexts() {
  const headers = { 'Import-Package': 'com.acme' };
  const install = [
    bundleBytes('provider', headers),
    bundleBytes('consumer', headers),
    bundleBytes('api', { 'Export-Package': 'com.acme' }),
  ];
  const { installed } = await (await createFramework()).apply({ install: await Promise.all(install) });
  return installed.map(({ context }) => context);
}

export async function lookUp() {
  const [[provider, consumer], names] = [await contexts(), namesUpTo(10_000)];
  names.forEach((name, index) => provider.registerService(name, { index }));
  return timeOver(names, (name) => consumer.getService(consumer.getServiceReference(name)).index);
}

export async function awilix() {
  const { asFunction, createContainer } = await import('awilix');
  const [container, names] = [createContainer(), namesUpTo(10_000)];
  names.forEach((name, index) => container.register(name, asFunction(() => ({ index })).singleton()));
  return timeOver(names, (name) => container.resolve(name).index);
}

export async function filter(count) {
  const [[provider, consumer], names] = [await contexts(), namesUpTo(count)];
  names.forEach((name, index) => provider.registerService('com.acme.Service', {}, { name, index }));
  const filters = names.map((name) => `(name=${name})`);
  return timeOver(
    filters,
    (text) => consumer.getServiceReferences('com.acme.Service', text)[0].properties.index,
    20_000,
  );
}

export async function event(count) {
  const [[provider, consumer], names] = [await contexts(), namesUpTo(count)];
  let heard;
  names.forEach((name, index) => consumer.addServiceListener(() => (heard = index), `(name=${name})`));
  const comeAndGo = (name) => {
    provider.registerService('com.acme.Service', {}, { name }).unregister();
    return heard;
  };
  return timeOver(names, comeAndGo, 10_000);
}

export async function* rows() {
  const compare = async (work, beside, atMost, ...probes) => {
    const [ours, theirs] = await inTurns(
      3,
      probes.map((words) => () => probe(import.meta.url, ...words)),
    );
    return { work, beside, unit: 'ns', ours, theirs, atMost };
  };
  const [work, beside] = ['Finding and getting a service among 10,000', "awilix's `resolve`"];
  yield (await isInstalled('awilix'))
    ? compare(work, beside, 1, ['lookUp'], ['awilix'])
    : { work, beside, skipped: 'not installed' };
  yield compare(
    'An equality filter over 10,000 services',
    'The same at 1,000',
    1.5,
    ['filter', 10_000],
    ['filter', 1000],
  );
  yield compare(
    'A service coming and going, with 10,000 filtered listeners',
    'The same at 1,000',
    1.5,
    ['event', 10_000],
    ['event', 1000],
  );
}
