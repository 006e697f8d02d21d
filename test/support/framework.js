import { readdirSync } from 'node:fs';
import path from 'node:path';
import { createFramework } from 'keelson';
import { jarBytes } from './archives.js';

let locations = 0;

/** A jar for a bundle named `name` or `name@version`. A file `activator.js` is its activator. */
export function bundleBytes(identity, headers = {}, files = {}) {
  const [name, version = '1.0.0'] = identity.split(/(?<=.)@/);
  return jarBytes(
    {
      'Bundle-ManifestVersion': '2',
      'Bundle-SymbolicName': name,
      'Bundle-Version': version,
      ...('activator.js' in files && { 'Bundle-Activator': 'activator.js' }),
      ...headers,
    },
    files,
  );
}

/**
 * A framework that stops with the test. `install` takes the arguments of `bundleBytes`, and `start` starts the
 * bundle too. `errors` collects ERROR events.
 */
export async function testFramework(t, options) {
  const framework = await createFramework(options);
  t.teardown(() => framework.stop());
  const { context } = framework;
  const errors = [];
  context.addFrameworkListener(({ type, error }) => type === 'ERROR' && errors.push(error));
  const install = async (...bundle) =>
    context.installBundle(`test:${++locations}`, await bundleBytes(...bundle));
  const start = async (...description) => {
    const bundle = await install(...description);
    await bundle.start();
    return bundle;
  };
  return { framework, context, errors, install, start };
}

/** How many revisions have their files in a storage folder. */
export function storedRevisions(storage) {
  return readdirSync(path.join(storage, 'keelson-store/revisions')).filter((name) => !name.endsWith('.cache'))
    .length;
}
