import { didYouMean } from '../model/suggest.js';
import { ModuleHooks } from './hooks.js';
import type { DynamicImport } from './hooks.js';
import { isFinal, ModuleRecord } from './records.js';
import type { Asked, Binding, Resolution, Use } from './records.js';
import type { Imported, ModuleShape, Request } from './shape.js';
import { syntaxError } from './translate.js';

/** What an ES module needs of its loader. */
export interface ModuleServices {
  readonly label: string;
  request(request: Request): { readonly record: ModuleRecord; readonly use: Use | undefined };
  /** The rewritten code, in which the imports at these indexes are read through readers. */
  compile(live: readonly number[]): unknown;
  readonly createMeta: () => object;
  readonly dynamicImport: DynamicImport;
}

type Body = Generator<void> | AsyncGenerator<void>;

const unlinked = (): undefined => undefined;

/** An ES module of a bundle. */
export class SourceModule extends ModuleRecord {
  readonly #shape: ModuleShape;
  readonly #services: ModuleServices;
  readonly #hooks: ModuleHooks;
  readonly #variables: Binding[] = [];
  readonly #exports = new Map<string, Binding | Imported>();
  /** Which of the `export *` modules have each name. */
  #starred: Map<string, ModuleRecord[]> | undefined;
  #imports: readonly Binding[] = [];
  #body: Body | undefined;

  constructor(url: string, shape: ModuleShape, services: ModuleServices) {
    super(url);
    this.#shape = shape;
    this.#services = services;
    this.#hooks = new ModuleHooks(services.dynamicImport, services.createMeta);
    this.hasTopLevelAwait = shape.hasTopLevelAwait;
    for (const [stability, ...names] of shape.variables) {
      const binding = { owner: this, stability, read: unlinked };
      this.#variables.push(binding);
      for (const name of names) this.#exports.set(name, binding);
    }
    for (const [name, ...imported] of shape.reexports) this.#exports.set(name, imported);
  }

  override get lacksImports(): boolean {
    return this.status === 'unlinked' || this.#hooks.assignImports !== undefined;
  }

  override load(): undefined {
    const { requests } = this.#shape;
    if (this.dependencies.length === requests.length) return;
    const edges = requests.map((request) => this.#services.request(request));
    this.dependencies = edges.map(({ record }) => record);
    this.uses = edges.map(({ use }) => use).filter((use) => use !== undefined);
  }

  override resolveImports(early: boolean): void {
    for (const [, ...imported] of this.#shape.reexports) this.#resolveImport(imported);
    const live: number[] = [];
    this.#imports = this.#shape.imports.map((imported, index) => {
      const binding = this.#resolveImport(imported);
      if (early ? !isFinal(binding) : binding.stability === 'live') live.push(index);
      return binding;
    });
    this.#hooks.live = live;
  }

  override instantiate(): Promise<unknown> | undefined {
    const start = this.#services.compile(this.#hooks.live) as (
      hooks: ModuleHooks,
      load: DynamicImport,
    ) => Body;
    this.#body = start(this.#hooks, this.#services.dynamicImport);
    const declared = this.#step();
    this.#variables.forEach((binding, index) => (binding.read = this.#hooks.readers![index]!));
    this.#hooks.readers = undefined;
    return declared;
  }

  override connect(): void {
    this.#assignImports();
  }

  override execute(): Promise<unknown> | undefined {
    if (this.lacksImports) this.#assignImports();
    const running = this.#step();
    this.#body = undefined;
    return running;
  }

  exportNames(visited = new Set<ModuleRecord>()): Iterable<string> {
    if (this.#shape.stars.length === 0) return this.#exports.keys();
    if (visited.has(this)) return [];
    visited.add(this);
    const names = new Set(this.#exports.keys());
    for (const star of this.#shape.stars) {
      for (const name of this.dependencies[star]!.exportNames(visited))
        if (name !== 'default') names.add(name);
    }
    return names;
  }

  resolveExport(name: string, asked?: Asked): Resolution {
    const own = this.#exports.get(name);
    if (own && 'owner' in own) return own;
    asked ??= new Map();
    const names = asked.get(this) ?? new Set();
    if (names.has(name)) return undefined;
    asked.set(this, names.add(name));
    if (own) return this.#follow(own, asked);
    if (name === 'default') return undefined;

    let found: Binding | undefined;
    for (const module of this.#starredWith(name)) {
      const candidate = module.resolveExport(name, asked);
      if (candidate === null || (candidate && found && candidate !== found)) return null;
      found ??= candidate;
    }
    return found;
  }

  #starredWith(wanted: string): readonly ModuleRecord[] {
    if (!this.#starred) {
      this.#starred = new Map();
      for (const star of this.#shape.stars) {
        const module = this.dependencies[star]!;
        for (const name of module.exportNames()) {
          this.#starred.set(name, [...(this.#starred.get(name) ?? []), module]);
        }
      }
    }
    return this.#starred.get(wanted) ?? [];
  }

  #follow([request, name]: Imported, asked?: Asked): Resolution {
    const module = this.dependencies[request]!;
    return name === null ? module.namespaceBinding : module.resolveExport(name, asked);
  }

  #resolveImport(imported: Imported): Binding {
    const binding = this.#follow(imported);
    if (binding) return binding;
    const module = this.dependencies[imported[0]]!;
    const name = imported[1]!;
    const [specifier] = this.#shape.requests[imported[0]]!;
    const problem =
      binding === null ? 'contains conflicting star exports for name' : 'does not provide an export named';
    const others = [...module.exportNames()].filter((other) => other !== name);
    const advice = module.explainMissing(name) || didYouMean(name, others);
    const importer = `imported from ${this.url} in ${this.#services.label}`;
    throw syntaxError(
      `The requested module '${specifier}' ${problem} '${name}' (${importer}). ${advice.trim()}`.trim(),
    );
  }

  #assignImports(): void {
    const live = new Set(this.#hooks.live);
    this.#hooks.assignImports!(this.#imports.map(({ read }, index) => (live.has(index) ? read : read())));
    this.#hooks.assignImports = undefined;
    this.#imports = [];
  }

  #step(): Promise<unknown> | undefined {
    const result = this.#body!.next();
    return this.hasTopLevelAwait ? (result as Promise<unknown>) : undefined;
  }
}
