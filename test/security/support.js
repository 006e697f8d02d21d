import { copyFileSync, mkdirSync, readFileSync, writeFileSync } from 'node:fs';
import path from 'node:path';
import { generateKey, signBundle } from 'keelson/tooling';
import { tempFolder, writeFiles } from '../support/folders.js';
import { bundleBytes, testFramework } from '../support/framework.js';
import { runtimeWith } from '../support/some-bundles.js';

const keys = tempFolder();
export const KEYS = Object.fromEntries(
  ['acme', 'globex', 'stranger'].map((name) => [name, generateKey(path.join(keys, name))]),
);

export const REQUIRE = 'require trusted signatures';

/** The archive, signed by each of these in turn. */
export async function signed(bytes, ...signers) {
  const file = path.join(tempFolder({ archive: await bytes }), 'archive');
  for (const name of signers) await signBundle(file, { key: KEYS[name].privateFile });
  return readFileSync(file);
}

/** Gives a home this policy, and trust in acme and globex. */
export function secure(home, policy) {
  writeFiles(home, { 'conf/security.policy': policy });
  mkdirSync(path.join(home, 'conf/trust'), { recursive: true });
  for (const name of ['acme', 'globex'])
    copyFileSync(KEYS[name].publicFile, path.join(home, `conf/trust/${name}.pub`));
  return home;
}

export function propertiesFor(policy) {
  const home = secure(tempFolder(), policy);
  return {
    'keelson.security.policy': path.join(home, 'conf/security.policy'),
    'keelson.security.trust': path.join(home, 'conf/trust'),
  };
}

export function setPolicy(home, policy) {
  writeFileSync(path.join(home, 'conf/security.policy'), policy);
}

/** What a test calls in order to act from inside a bundle's own code. */
const AGENT = {
  'activator.js': `
    import { createRequire } from 'node:module';
    export let context;
    export function start(given) { context = given; }
    export const call = (object, method, ...args) => object[method](...args);
    export const read = (object, key) => object[key];
    export const make = (type, ...args) => new type(...args);
    export const load = (specifier) => import(specifier);
    export const required = (specifier) => createRequire(import.meta.url)(specifier);`,
};

function equip(world) {
  const warnings = [];
  world.context.addFrameworkListener(({ type, error }) => type === 'WARNING' && warnings.push(error.message));
  const add = async (name, { signer, location = `test:${name}`, headers, files } = {}) => {
    const bytes = await bundleBytes(name, headers, files);
    return world.context.installBundle(location, signer ? await signed(bytes, signer) : bytes);
  };
  const agent = async (name, options = {}) => {
    const bundle = await add(name, { ...options, files: { ...AGENT, ...options.files } });
    await bundle.start();
    const module = await bundle.import('./activator.js');
    const service = (key) => module.context.getService(module.context.getServiceReference(key));
    return { bundle, service, ...module };
  };
  return Object.assign(world, { warnings, add, agent });
}

export async function guardedFramework(t, policy, options) {
  return equip(await testFramework(t, { ...options, properties: propertiesFor(policy) }));
}

/** With only the standard bundles that are named. */
export async function guardedRuntime(t, policy, bundles = [], options = {}) {
  return equip(await runtimeWith(t, bundles, { ...options, home: secure(tempFolder(), policy) }));
}

export function denied(message) {
  return { code: 'PERMISSION_DENIED', ...(message && { message }) };
}
