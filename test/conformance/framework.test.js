import { isDeepStrictEqual } from 'node:util';
import test from 'ava';
import { createFramework, KeelsonError } from 'keelson';
import { jarBytes, zipBytes } from '../support/archives.js';
import { readCorpus } from './corpus.js';

const byText = (left, right) => Number(left > right) - Number(left < right);

test('manifests install as under Felix and Equinox', async (t) => {
  const framework = await createFramework();
  t.teardown(() => framework.stop());
  for (const { id, manifest, valid, ...expected } of readCorpus('manifests')) {
    const installing = framework.context.installBundle(
      id,
      await zipBytes({ 'META-INF/MANIFEST.MF': manifest }),
    );
    if (!valid) {
      await t.throwsAsync(installing, { instanceOf: KeelsonError }, id);
      continue;
    }
    const bundle = await installing;
    const actual = {
      symbolicName: bundle.symbolicName,
      version: bundle.version.toString(),
      exports: bundle.exports
        .map(({ name, version }) => ({ name, version: version.toString() }))
        .sort((left, right) => byText(left.name, right.name) || byText(left.version, right.version)),
      imports: bundle.imports
        .map(({ name, optional }) => ({ name, optional }))
        .sort((left, right) => byText(left.name, right.name)),
    };
    t.deepEqual(actual, expected, id);
    await bundle.uninstall();
  }
});

const ACTIVATORS = {
  ok: 'export function start() {} export function stop() {}',
  'fail-start': 'export function start() { throw new Error("no start"); }',
  'fail-stop': 'export function start() {} export function stop() { throw new Error("no stop"); }',
};

function archiveOf({ headers, activator }) {
  if (!activator) return jarBytes(headers);
  return jarBytes(
    { ...headers, 'Bundle-Activator': 'activator.js' },
    { 'activator.js': ACTIVATORS[activator] },
  );
}

async function perform(framework, bundles, step) {
  const bundle = bundles.get(step.bundle);
  const operations = {
    install: async () =>
      bundles.set(
        step.bundle,
        await framework.context.installBundle(`b${step.bundle}`, await archiveOf(step)),
      ),
    update: async () => bundle.update(await archiveOf(step)),
    start: () => bundle.start(),
    stop: () => bundle.stop(),
    uninstall: () => bundle.uninstall(),
    refresh: () => framework.refreshBundles(),
    startLevel: () => framework.setStartLevel(step.level),
    bundleStartLevel: () => bundle.setStartLevel(step.level),
  };
  try {
    await operations[step.op]();
    return false;
  } catch (error) {
    if (error instanceof KeelsonError) return true;
    throw error;
  }
}

test('life cycles run as under Felix and Equinox', async (t) => {
  const differences = [];
  for (const { id, steps } of readCorpus('lifecycle')) {
    const framework = await createFramework();
    const bundles = new Map();
    const seen = [];
    framework.context.addBundleListener((event) => seen.push(event));
    for (const [index, step] of steps.entries()) {
      const throws = await perform(framework, bundles, step);
      const states = Object.fromEntries([...bundles].map(([number, { state }]) => [number, state]));
      const events = {};
      for (const { type, bundle } of seen.splice(0)) {
        const [number] = [...bundles].find(([, known]) => known === bundle);
        (events[number] ??= []).push(type);
      }
      const actual = { throws, states, ...(step.expect.events && { events }) };
      if (isDeepStrictEqual(actual, step.expect)) continue;
      differences.push(
        `${id}, step ${index} (${step.op} ${step.bundle}): ${JSON.stringify([actual, step.expect])}`,
      );
      break;
    }
    await framework.stop();
  }
  t.deepEqual(differences, []);
});
