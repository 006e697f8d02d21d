import { isBuiltin } from 'node:module';
import path from 'node:path';
import { pathToFileURL } from 'node:url';
import { codeOf, KeelsonError } from '../model/errors.js';
import { CodeStore, unitOf } from './code-store.js';
import type { Unit } from './code-store.js';
import { CommonJs } from './commonjs.js';
import { requireCycle } from './evaluate.js';
import {
  attributesOf,
  importProblem,
  isJson,
  parseJson,
  readDataUrl,
  readSource,
  syntaxOf,
} from './formats.js';
import type { Attributes } from './formats.js';
import { importGraph, requireGraph } from './graph.js';
import { Hooks, ModuleHooks } from './hooks.js';
import type { DynamicImport } from './hooks.js';
import { Lookup } from './lookup.js';
import type { Found, Importer } from './lookup.js';
import { OwnFiles } from './own-files.js';
import type { ModuleRecord, Use } from './records.js';
import type { Variant } from './shape.js';
import { SourceModule } from './source-module.js';
import type { ModuleServices } from './source-module.js';
import { isRelative } from './specifiers.js';
import type { Mode } from './specifiers.js';
import { translate } from './translate.js';
import { BuiltinModule, ValueModule } from './value-module.js';
import { visibleRecord } from './visibility.js';
import { StandIns } from './watch.js';
import type { Watcher } from './watch.js';
import type { LoaderWiring, ModuleHome } from './wiring.js';

type CommonJsCode = (
  hooks: Hooks,
  dynamicImport: DynamicImport,
  watcher: Watcher,
) => (...parameters: unknown[]) => void;

const AS_TRANSLATED: Variant = { live: [], isStepped: false };

function urlOf(file: string): string {
  if (!path.isAbsolute(file)) return file;
  // Most paths need no escapes, and making a URL is a good part of a warm load.
  return /^\/[\w./@-]*$/.test(file) && path.sep === '/' ? `file://${file}` : pathToFileURL(file).href;
}

/** Unlike String(), this refuses a symbol, as import() does. */
function textOf(specifier: unknown): string {
  return ''.concat(specifier as string);
}

/** One revision's module instances. */
export class BundleModules implements ModuleHome {
  readonly files: OwnFiles;
  readonly code: CodeStore;
  readonly #wiring: LoaderWiring;
  readonly #lookup: Lookup;
  readonly #standIns: StandIns;
  readonly #records = new Map<string, ModuleRecord>();
  #createdCommonJs: CommonJs | undefined;
  #services: ModuleServices | undefined;
  #disposed = false;

  constructor(wiring: LoaderWiring, cacheFile: string | undefined) {
    const roots = wiring.roots.map((root) => path.resolve(root));
    this.#wiring = wiring;
    this.#standIns = new StandIns(wiring.watcher);
    this.code = new CodeStore(cacheFile, roots, (file) => {
      const syntax = syntaxOf(file, (folder) => this.files.tree.scopeOf(folder)?.type);
      return translate(readSource(file), syntax, file, wiring.label);
    });
    this.files = new OwnFiles(roots, (file) => this.code.has(file));
    this.#lookup = new Lookup(wiring, this.files, this);
  }

  get #commonJs(): CommonJs {
    return (this.#createdCommonJs ??= new CommonJs(this.files, {
      find: (specifier, importer) => this.find(specifier, importer, 'require'),
      handOut: (found) => this.#lookup.handOut(found),
      useOf: (found) => this.#useOf(found),
      standIn: (found, importer) => this.#standIns.forModule(found.file, importer.name),
    }));
  }

  find(specifier: string, importer: Importer, mode: Mode): Found {
    if (this.#disposed && !isBuiltin(specifier)) this.checkAlive(specifier);
    if (importer.name?.startsWith('data:') && isRelative(specifier)) {
      const problem = new KeelsonError('ERR_UNSUPPORTED_RESOLVE_REQUEST', 'A data: URL has no folder.');
      throw this.#lookup.failure(problem, specifier, importer);
    }
    return this.#lookup.find(specifier, importer, mode);
  }

  /** The module that an import of `found` gets. */
  open(
    found: Found,
    specifier: string,
    importer: Importer,
    attributes: Attributes | undefined,
  ): ModuleRecord {
    const problem = importProblem(found.file, attributes);
    if (problem) throw this.#lookup.failure(problem, specifier, importer);
    const standIn = this.#standIns.forModule(found.file, importer.name);
    if (standIn) return new BuiltinModule(found.file, standIn);
    const record = found.home.recordOf(found.file, found.suffix);
    return found.visibility ? visibleRecord(record, found.visibility) : record;
  }

  recordOf(file: string, suffix: string): ModuleRecord {
    const key = file + suffix;
    let record = this.#records.get(key);
    if (!record) this.#records.set(key, (record = this.#createRecord(file, suffix)));
    return record;
  }

  exportsOf(file: string, parent: NodeJS.Module | undefined): unknown {
    const commonJs = this.#commonJs;
    if (file === 'node:module') return commonJs.moduleView;
    this.checkAlive(file);
    const isData = isJson(file) || file.endsWith('.node');
    if (!isData && !commonJs.cache[file] && this.code.isModule(file)) {
      // Outside the cache until it is done, so that a cycle is an error and not an empty object.
      const exports = requireGraph(this.recordOf(file, ''));
      return commonJs.load(file, parent, (module) => (module.exports = exports));
    }
    return commonJs.load(file, parent, (module) => this.#run(module));
  }

  addExportNames(file: string, names: Set<string>, visited: Set<string>): void {
    if (visited.has(file) || !path.isAbsolute(file) || isJson(file) || file.endsWith('.node')) return;
    visited.add(file);
    if (this.code.isModule(file)) return;
    const { exports, reexports } = this.code.lex(file);
    for (const name of exports) names.add(name);
    for (const specifier of reexports) {
      try {
        const found = this.find(specifier, { folder: path.dirname(file), name: file }, 'require');
        const passed = new Set<string>();
        found.home.addExportNames(found.file, passed, visited);
        for (const name of passed) if (found.visibility?.shows(name) ?? true) names.add(name);
      } catch (error) {
        // That require() may never run; if it does, it throws this again.
        if (codeOf(error) === undefined) throw error;
      }
    }
  }

  notifyUse(packageName: string | undefined): Promise<void> | undefined {
    return this.#disposed ? undefined : this.#wiring.onUse?.(packageName);
  }

  checkAlive(wanted: string): void {
    if (!this.#disposed) return;
    throw new KeelsonError(
      'LOADER_DISPOSED',
      `Cannot load '${wanted}': this revision of ${this.#wiring.label} has been unloaded. Code that is still running should end when its bundle stops.`,
    );
  }

  dispose(): void {
    this.#disposed = true;
    this.#records.clear();
    this.#lookup.clear();
    this.#createdCommonJs?.clear();
    this.code.clear();
  }

  #useOf({ home, packageName, source }: Found): Use | undefined {
    return home === this || !source ? undefined : () => home.notifyUse(packageName);
  }

  #compile(unit: Unit, name: string, variant: Variant, file: string | undefined): unknown {
    if (unit.facts.getsBuiltins) this.#commonJs.watchCreateRequire();
    return this.#standIns.supply(this.code.compile(unit, name, variant, file), unit.facts.watched, name);
  }

  #run(module: NodeJS.Module): void {
    const { filename, path: folder } = module;
    if (isJson(filename)) {
      module.exports = parseJson(readSource(filename), filename, this.#wiring.label);
    } else if (filename.endsWith('.node')) {
      process.dlopen(module, path.toNamespacedPath(filename));
    } else {
      const unit = this.code.get(filename);
      this.#standIns.note(filename, unit.facts.watched);
      const code = this.#compile(unit, filename, AS_TRANSLATED, filename) as CommonJsCode;
      this.code.release(filename);
      const dynamicImport = this.#dynamicImport({ folder, name: filename });
      const body = code(new Hooks(dynamicImport), dynamicImport, this.#standIns.watcher);
      const require = this.#commonJs.createRequire(module);
      this.#standIns.watcher.evaluate(
        () => body.call(module.exports, module.exports, require, module, filename, folder),
        filename,
      );
    }
  }

  #createRecord(file: string, suffix: string): ModuleRecord {
    if (file === 'node:module') return new BuiltinModule(file, this.#commonJs.moduleView);
    this.checkAlive(file);
    const { label } = this.#wiring;
    const url = urlOf(file) + suffix;
    const isData = file.startsWith('data:');
    if (isJson(file)) {
      // Parsed now, as bad JSON stops the graph before any of it runs.
      const value =
        isData || suffix
          ? parseJson(isData ? readDataUrl(file) : readSource(file), file, label)
          : this.exportsOf(file, undefined);
      return new ValueModule(url, () => value);
    }
    if (!isData && !this.code.isModule(file)) return this.#createCommonJsRecord(file, url);

    const folder = isData ? this.files.roots[0]! : path.dirname(file);
    const { facts } = this.#unitOf(file);
    this.#standIns.note(file, facts.watched);
    const source = { folder, name: file, url, isCached: !isData && suffix === '' };
    return new SourceModule(source, facts.shape!, (this.#services ??= this.#createServices()));
  }

  #unitOf(file: string): Unit {
    this.checkAlive(file);
    if (!file.startsWith('data:')) return this.code.get(file);
    return unitOf(translate(readDataUrl(file), 'module', file, this.#wiring.label));
  }

  #createServices(): ModuleServices {
    return {
      label: this.#wiring.label,
      watcher: this.#standIns.watcher,
      request: (request, source) => this.#request(request[0], source, request[1]),
      compile: ({ name, url, isCached }, variant) =>
        this.#compile(this.#unitOf(name), url, variant, isCached ? name : undefined),
      release: ({ name, isCached }) => {
        if (isCached) this.code.release(name);
      },
      createHooks: (source) =>
        new ModuleHooks(this.#dynamicImport(source), () => this.#createMeta(source.url, source)),
    };
  }

  #createCommonJsRecord(file: string, url: string): ModuleRecord {
    const names = new Set<string>();
    this.addExportNames(file, names, new Set());
    const produce = (): unknown => {
      if (this.#commonJs.cache[file]?.loaded === false) throw requireCycle(url);
      return this.exportsOf(file, undefined);
    };
    return new ValueModule(url, produce, names);
  }

  #request(
    specifier: string,
    importer: Importer,
    attributes: Attributes | undefined,
  ): { record: ModuleRecord; use: Use | undefined } {
    const found = this.find(specifier, importer, 'import');
    return { record: this.open(found, specifier, importer, attributes), use: this.#useOf(found) };
  }

  #dynamicImport(importer: Importer): DynamicImport {
    return async (given, options) => {
      const specifier = textOf(given);
      const attributes = attributesOf(options);
      // The calling module, and the graph that it is in, finish first.
      await Promise.resolve();
      const { record, use } = this.#request(specifier, importer, attributes);
      await importGraph(record, use);
      return record.namespace;
    };
  }

  #createMeta(url: string, importer: Required<Importer>): object {
    const resolve = (given: unknown): string => {
      const specifier = textOf(given);
      try {
        const found = this.find(specifier, importer, 'import');
        this.#lookup.handOut(found);
        return urlOf(found.file) + found.suffix;
      } catch (error) {
        // As under Node, a path or URL resolves whether or not it can be loaded.
        const isUrl = isRelative(specifier) || specifier.startsWith('/') || URL.canParse(specifier);
        if (!isUrl || !URL.canParse(specifier, url)) throw error;
        return new URL(specifier, url).href;
      }
    };
    const paths = url.startsWith('file:') ? { dirname: importer.folder, filename: importer.name } : {};
    const main = 'main' in import.meta ? { main: false } : {};
    return Object.assign(Object.create(null) as object, paths, main, { resolve, url });
  }
}
