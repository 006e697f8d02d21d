import { Loader } from '../../../build/loader/loader.js';

/**
 * A loader over `folder`, with no framework. `imports`, `dynamic` and `exports` list package sources, and so
 * does `required`, where a name may repeat.
 */
export function createLoader(folder, options = {}) {
  const {
    imports = [],
    required = [],
    dynamic = [],
    exports = [],
    fragments = [],
    onUse,
    cacheFile,
  } = options;
  const named = (sources) => (name) => sources.find((source) => source.name === name);
  const wiring = {
    label: 'test 1.0.0 (bundle 1)',
    roots: [folder, ...fragments],
    imported: named(imports),
    required: (name) => required.filter((source) => source.name === name),
    exported: named(exports),
    dynamic: named(dynamic),
    advise: (name) => `Add ${name} to Import-Package.`,
    onUse,
  };
  return new Loader(wiring, { cacheFile });
}

/** The package `name`, as `provider` exports it. */
export function exportOf(provider, name, directives = {}) {
  return { name, ...directives, provider: () => provider };
}
