import { BundleModules } from './bundle-modules.js';
import { isJson } from './formats.js';
import { importGraph } from './graph.js';
import type { Importer } from './lookup.js';
import type { Mode } from './specifiers.js';
import type { LoaderWiring, Located, PackageProvider, PackageSource, Place } from './wiring.js';

export interface LoaderOptions {
  /** Where to keep the revision's rewritten and compiled code between runs. */
  readonly cacheFile?: string;
}

/** Loads one revision's code. Creating one reads nothing from disk. */
export class Loader implements PackageProvider {
  readonly #modules: BundleModules;
  readonly #importer: Importer;

  constructor(wiring: LoaderWiring, options: LoaderOptions = {}) {
    this.#modules = new BundleModules(wiring, options.cacheFile);
    this.#importer = { folder: this.#modules.files.roots[0]! };
  }

  /** Imports as the bundle's own code would. `./x.js` is from its root, and JSON needs no attribute. */
  async import(specifier: string): Promise<Record<string, unknown>> {
    // The caller may be a module that is being evaluated, and its graph finishes first.
    await Promise.resolve();
    const found = this.#modules.find(specifier, this.#importer, 'import');
    const attributes = isJson(found.file) ? { type: 'json' } : undefined;
    const record = this.#modules.open(found, specifier, this.#importer, attributes);
    await importGraph(
      record,
      found.via === 'builtin' ? undefined : () => found.home.notifyUse(found.packageName),
    );
    return record.namespace;
  }

  /** Where `import` would find a specifier. It evaluates nothing, and throws the same look-up errors. */
  locate(specifier: string): Located {
    const { via, file, source } = this.#modules.find(specifier, this.#importer, 'import');
    if (via === 'builtin') return { via };
    return source ? { via, file, source } : { via, file };
  }

  /** Writes the cache file if anything is new. It never rejects. */
  saveCache(): Promise<void> {
    return this.#modules.code.save();
  }

  /** Drops the modules. Left-over code can then load only built-ins. */
  dispose(): void {
    this.#modules.dispose();
  }

  findExport(source: PackageSource, specifier: string, mode: Mode): Place | undefined {
    this.#modules.checkAlive(specifier);
    const target = this.#modules.files.findExported(source, specifier, mode);
    return target && { home: this.#modules, ...target };
  }
}
