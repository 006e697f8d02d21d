import { didYouMean } from '../model/suggest.js';
import type { DynamicImport, ModuleHooks } from './hooks.js';
import { isFinal, ModuleRecord, NONE } from './records.js';
import type { Asked, Binding, Resolution, Use } from './records.js';
import type { Imported, ModuleShape, Request } from './shape.js';
import { syntaxError } from './translate.js';
import type { Watcher } from './watch.js';

/** What an ES module needs of its loader. */
export interface ModuleServices {
  readonly label: string;
  request(request: Request): { readonly record: ModuleRecord; readonly use: Use | undefined };
  /** The rewritten code, in which the imports at these indexes are read through readers. */
  compile(live: readonly number[]): unknown;
  readonly hooks: ModuleHooks;
  readonly watcher: Watcher;
}

type Body = Generator<void> | AsyncGenerator<void>;

/** What is needed only until the module has run. */
interface Preparation {
  readonly shape: ModuleShape;
  readonly services: ModuleServices;
  readonly variables: readonly Binding[];
  imports: readonly Binding[];
  body: Body | undefined;
}

const unlinked = (): undefined => undefined;

/** An ES module of a bundle. It indexes arrays where it could destructure them, which is slow in cold code. */
export class SourceModule extends ModuleRecord {
  readonly #exports = new Map<string, Binding | Imported>();
  readonly #stars: readonly number[];
  /** Which of the `export *` modules have each name. */
  #starred: Map<string, ModuleRecord[]> | undefined;
  #preparation: Preparation | undefined;

  constructor(url: string, shape: ModuleShape, services: ModuleServices) {
    super(url);
    const variables = shape.variables.map((stability) => ({ owner: this, stability, read: unlinked }));
    this.#preparation = { shape, services, variables, imports: NONE, body: undefined };
    this.#stars = shape.stars.length > 0 ? shape.stars : NONE;
    this.hasTopLevelAwait = shape.hasTopLevelAwait;
    for (const entry of shape.exports) {
      const from = entry[1];
      this.#exports.set(entry[0], typeof from === 'number' ? variables[from]! : from);
    }
  }

  override get lacksImports(): boolean {
    return this.status === 'unlinked' || this.#preparation?.services.hooks.assignImports !== undefined;
  }

  override load(): undefined {
    const { shape, services } = this.#preparation!;
    if (this.dependencies.length === shape.requests.length) return;
    const edges = shape.requests.map((request) => services.request(request));
    this.dependencies = edges.map((edge) => edge.record);
    if (edges.some((edge) => edge.use)) this.uses = edges.flatMap((edge) => edge.use ?? []);
  }

  override resolveImports(early: boolean): void {
    const preparation = this.#preparation!;
    for (const from of this.#exports.values()) if (!('owner' in from)) this.#resolveImport(from);
    const live: number[] = [];
    preparation.imports = preparation.shape.imports.map((imported, index) => {
      const binding = this.#resolveImport(imported);
      if (early ? !isFinal(binding) : binding.stability === 'live') live.push(index);
      return binding;
    });
    preparation.services.hooks.live = live.length > 0 ? live : NONE;
  }

  override instantiate(): Promise<unknown> | undefined {
    const preparation = this.#preparation!;
    const { hooks } = preparation.services;
    const start = preparation.services.compile(hooks.live) as (
      hooks: ModuleHooks,
      load: DynamicImport,
    ) => Body;
    preparation.body = start(hooks, hooks.dynamicImport);
    const declared = this.#step(preparation.body);
    preparation.variables.forEach((binding, index) => (binding.read = hooks.readers![index]!));
    hooks.readers = undefined;
    return declared;
  }

  override connect(): void {
    const { imports, services } = this.#preparation!;
    const { hooks } = services;
    const live = hooks.live.length > 0 ? new Set(hooks.live) : undefined;
    hooks.assignImports!(imports.map(({ read }, index) => (live?.has(index) ? read : read())));
    hooks.assignImports = undefined;
  }

  override execute(): Promise<unknown> | undefined {
    if (this.lacksImports) this.connect();
    const { body, services } = this.#preparation!;
    this.#preparation = undefined;
    return services.watcher.evaluate(() => this.#step(body!));
  }

  exportNames(visited?: Set<ModuleRecord>): Iterable<string> {
    if (this.#stars.length === 0) return this.#exports.keys();
    visited ??= new Set();
    if (visited.has(this)) return [];
    visited.add(this);
    const names = new Set(this.#exports.keys());
    for (const star of this.#stars) {
      for (const name of this.dependencies[star]!.exportNames(visited)) {
        if (name !== 'default') names.add(name);
      }
    }
    return names;
  }

  resolveExport(name: string, asked?: Asked): Resolution {
    const own = this.#exports.get(name);
    if (own && 'owner' in own) return own;
    if (!own && (name === 'default' || this.#stars.length === 0)) return undefined;
    asked ??= new Map();
    const names = asked.get(this) ?? new Set();
    if (names.has(name)) return undefined;
    asked.set(this, names.add(name));
    if (own) return this.#follow(own, asked);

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
      for (const star of this.#stars) {
        const module = this.dependencies[star]!;
        for (const name of module.exportNames()) {
          this.#starred.set(name, [...(this.#starred.get(name) ?? []), module]);
        }
      }
    }
    return this.#starred.get(wanted) ?? [];
  }

  #follow(imported: Imported, asked?: Asked): Resolution {
    const module = this.dependencies[imported[0]]!;
    const name = imported[1];
    return name === null ? module.namespaceBinding : module.resolveExport(name, asked);
  }

  #resolveImport(imported: Imported): Binding {
    const binding = this.#follow(imported);
    if (binding) return binding;
    const module = this.dependencies[imported[0]]!;
    const name = imported[1]!;
    const { shape, services } = this.#preparation!;
    const [specifier] = shape.requests[imported[0]]!;
    const problem =
      binding === null ? 'contains conflicting star exports for name' : 'does not provide an export named';
    const others = [...module.exportNames()].filter((other) => other !== name);
    const advice = module.explainMissing(name) || didYouMean(name, others);
    const importer = `imported from ${this.url} in ${services.label}`;
    throw syntaxError(
      `The requested module '${specifier}' ${problem} '${name}' (${importer}). ${advice.trim()}`.trim(),
    );
  }

  #step(body: Body): Promise<unknown> | undefined {
    const result = body.next();
    return this.hasTopLevelAwait ? (result as Promise<unknown>) : undefined;
  }
}
