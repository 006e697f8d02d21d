import { readdirSync } from 'node:fs';
import { LogService } from 'keelson/api';
import { bundleBytes } from './framework.js';
import { testRuntime } from './runtime.js';

const JARS = new URL('../../dist/bundles/', import.meta.url);
const CLASSES = (globalThis.testComponents = []);

/** The properties that leave out all standard bundles but these. */
export function onlyBundles(names) {
  const all = readdirSync(JARS).flatMap((file) => /^(.*)\.jar$/.exec(file)?.[1] ?? []);
  const excluded = all.filter((name) => !names.includes(name)).map((name) => `keelson.${name}`);
  return { 'keelson.bundles.exclude': excluded.join() };
}

/** A `testRuntime` with only these standard bundles. `logged` has what they log, as `level bundle: message`. */
export async function runtimeWith(t, names, { properties, ...options } = {}) {
  const world = await testRuntime(t, {
    ...options,
    properties: { ...onlyBundles(names), ...properties },
  });
  const logged = recorder();
  world.context.registerService(LogService, {
    log: (level, message, _error, bundle) => logged.push(`${level} ${bundle?.symbolicName}: ${message}`),
  });
  let count = 0;
  const start = async (bytes) => {
    const bundle = await world.context.installBundle(`test:${++count}`, await bytes);
    await bundle.start();
    return bundle;
  };
  return Object.assign(world, { logged, start });
}

/** A list that can be waited for. `take(n)` removes and gives all items once there are n; `take()` at once. */
export function recorder() {
  const items = [];
  let wake;
  return {
    push(item) {
      items.push(item);
      wake?.();
    },
    async take(count = 0) {
      while (items.length < count) await new Promise((resolve) => (wake = resolve));
      return items.splice(0);
    },
  };
}

/** A jar whose components are these classes, which can so close over a test's variables. */
export function componentBundle(identity, classes) {
  const source = `export default { ...globalThis.testComponents[${CLASSES.push(classes) - 1}] };`;
  return bundleBytes(identity, { 'Service-Component': 'components.js' }, { 'components.js': source });
}

export { gate } from './serving.js';
