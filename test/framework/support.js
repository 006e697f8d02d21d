import { randomUUID } from 'node:crypto';
import { testFramework } from '../support/framework.js';

/** A test framework with the `calls` of the bundles that `noting` makes. `add` starts such a bundle's bytes. */
export async function notingFramework(t, { properties, ...options } = {}) {
  const key = randomUUID();
  const calls = (globalThis[key] = []);
  const world = await testFramework(t, { ...options, properties: { 'test.calls': key, ...properties } });
  const put = async (bytes) => world.context.installBundle(randomUUID(), await bytes);
  const add = async (bytes, startOptions) => {
    const bundle = await put(bytes);
    await bundle.start(startOptions);
    return bundle;
  };
  return { ...world, calls, put, add };
}
