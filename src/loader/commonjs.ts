import Module, { createRequire, isBuiltin } from 'node:module';
import path from 'node:path';
import { codeOf, KeelsonError } from '../model/errors.js';
import { notifyAndGoOn } from './graph.js';
import type { Found, Importer } from './lookup.js';
import { createModuleView, watchCreateRequire } from './node-module.js';
import type { RequireSource } from './node-module.js';
import type { OwnFiles } from './own-files.js';
import type { Use } from './records.js';
import { isRelative } from './specifiers.js';
import { visibleExports } from './visibility.js';

/** What `require` needs of its loader. */
export interface RequireServices {
  find(specifier: string, importer: Importer): Found;
  handOut(found: Found): void;
  useOf(found: Found): Use | undefined;
  standIn(found: Found, importer: Importer): unknown;
}

const { extensions } = createRequire(import.meta.url);

function checkSpecifier(specifier: unknown): asserts specifier is string {
  if (typeof specifier !== 'string') {
    throw new KeelsonError(
      'ERR_INVALID_ARG_TYPE',
      `require() needs a string, and was given ${typeof specifier}.`,
    );
  }
  if (specifier === '')
    throw new KeelsonError('ERR_INVALID_ARG_VALUE', 'require() was given an empty string.');
}

/** One revision's `require` functions, `module` objects and `require.cache`. */
export class CommonJs implements RequireSource {
  readonly cache = Object.create(null) as NodeJS.Dict<NodeJS.Module>;
  /** The bundle's `node:module`. */
  readonly moduleView = createModuleView(this);
  readonly #files: OwnFiles;
  readonly #services: RequireServices;
  readonly #extensions = { ...extensions };
  readonly #prototype: object;
  #unwatch: (() => void) | undefined;

  constructor(files: OwnFiles, services: RequireServices) {
    this.#files = files;
    this.#services = services;
    this.#prototype = Object.create(Module.prototype, {
      constructor: { value: this.moduleView, writable: true, configurable: true },
    }) as object;
  }

  owns(file: string): boolean {
    return this.#files.rootOf(file) !== undefined;
  }

  requireFrom(file: string): NodeJS.Require {
    return this.createRequire(
      this.#createModule(file.endsWith(path.sep) ? `${file}noop.js` : file, undefined),
    );
  }

  watchCreateRequire(): void {
    this.#unwatch ??= watchCreateRequire(this);
  }

  /** The exports of `file`, which `run` fills in unless it is in the cache. */
  load(file: string, parent: NodeJS.Module | undefined, run: (module: NodeJS.Module) => void): unknown {
    const ownParent = parent && Object.getPrototypeOf(parent) === this.#prototype ? parent : undefined;
    const cached = this.cache[file];
    if (cached) {
      if (ownParent && !ownParent.children.includes(cached)) ownParent.children.push(cached);
      return cached.exports;
    }
    // A parent in another bundle is only named, so that this bundle does not keep that one alive.
    const module = this.#createModule(
      file,
      ownParent ?? (parent && this.#createModule(parent.filename, undefined)),
    );
    this.cache[file] = module;
    ownParent?.children.push(module);
    try {
      run(module);
      module.loaded = true;
    } finally {
      if (!module.loaded) {
        delete this.cache[file];
        if (ownParent) ownParent.children = ownParent.children.filter((child) => child !== module);
      }
    }
    return module.exports;
  }

  createRequire(module: NodeJS.Module): NodeJS.Require {
    const importer = { folder: module.path, name: module.filename };
    const require = (specifier: string): unknown => module.require(specifier);
    const resolve = (specifier: unknown, options?: { paths?: readonly string[] }): string => {
      checkSpecifier(specifier);
      if (isBuiltin(specifier)) return specifier;
      const { paths = [] } = options ?? {};
      if (!Array.isArray(paths)) {
        throw new KeelsonError(
          'ERR_INVALID_ARG_VALUE',
          "The option 'paths' of require.resolve() must be an array.",
        );
      }
      const found = this.#findFromAny(specifier, importer, paths);
      this.#services.handOut(found);
      return found.file;
    };
    resolve.paths = (specifier: string): string[] | null => {
      if (isBuiltin(specifier)) return null;
      return isRelative(specifier) ? [module.path] : [...module.paths];
    };
    const properties = { resolve, main: undefined, extensions: this.#extensions, cache: this.cache };
    return Object.assign(require, properties) as NodeJS.Require;
  }

  clear(): void {
    for (const file of Object.keys(this.cache)) delete this.cache[file];
    this.#unwatch?.();
  }

  #findFromAny(specifier: string, importer: Importer, [first, ...rest]: readonly string[]): Found {
    try {
      return this.#services.find(specifier, first ? { ...importer, folder: path.resolve(first) } : importer);
    } catch (error) {
      if (rest.length === 0 || codeOf(error) !== 'MODULE_NOT_FOUND') throw error;
      return this.#findFromAny(specifier, importer, rest);
    }
  }

  #createModule(file: string, parent: NodeJS.Module | undefined): NodeJS.Module {
    const folder = path.dirname(file);
    const importer = { folder, name: file };
    const module = Object.assign(Object.create(this.#prototype) as NodeJS.Module, {
      id: file,
      path: folder,
      exports: {},
      filename: file,
      loaded: false,
      children: [],
      paths: this.#files.tree.installed(folder, ''),
    });
    const require = (specifier: unknown): unknown => {
      checkSpecifier(specifier);
      const found = this.#services.find(specifier, importer);
      const exports = this.#services.standIn(found, importer) ?? found.home.exportsOf(found.file, module);
      const use = this.#services.useOf(found);
      if (use) notifyAndGoOn(use);
      return found.visibility ? visibleExports(exports, found.visibility) : exports;
    };
    return Object.defineProperties(module, {
      parent: { value: parent, writable: true, configurable: true },
      require: { value: require, writable: true, configurable: true },
    });
  }
}
