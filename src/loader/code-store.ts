import { rm } from 'node:fs/promises';
import type { Script } from 'node:vm';
import { readCacheFile, writeCacheFile } from './cache-file.js';
import { compile, withoutCompilationCache } from './compile.js';
import { readSource } from './formats.js';
import { withLiveImports } from './shape.js';
import type { ModuleShape, Site, Translation } from './shape.js';
import { forgetSourceMap, useSourceMap } from './source-maps.js';
import { lexExports } from './translate.js';
import type { LexedExports } from './translate.js';
import { watchedNames, withStandIns } from './watch.js';

interface Facts {
  /** Absent for CommonJS. */
  readonly shape?: ModuleShape;
  /** Whether it may reach `node:module` behind the loader's back. */
  readonly getsBuiltins?: true;
  readonly hasSourceMap?: true;
  /** The globals and built-in modules that it gets stand-ins for. */
  readonly watched?: readonly string[];
  lexed?: LexedExports;
  /** The live imports that V8's code was compiled for. */
  variant?: string;
}

/** A translated file. Its parts are the code, the sites as JSON, and V8's code cache if there is one. */
export interface Unit {
  readonly facts: Facts;
  parts: readonly Buffer[];
  /** Set if it was needed again after it had been let go. */
  readonly isKept?: true;
}

/** What is remembered of a unit that has been compiled and let go. */
interface Summary {
  readonly isModule: boolean;
  readonly lexed?: LexedExports;
}

const OF_A_MODULE: Summary = { isModule: true };

export function unitOf({ code, shape, sites }: Translation): Unit {
  return {
    facts: {
      shape,
      getsBuiltins: code.includes('getBuiltinModule') || undefined,
      hasSourceMap: code.includes('sourceMappingURL=') || undefined,
      // A module's imports are no longer in its code.
      watched: watchedNames(shape ? code + JSON.stringify(shape) : code),
    },
    parts: [Buffer.from(code), Buffer.from(JSON.stringify(sites))],
  };
}

/** One revision's translated and compiled code. What has been compiled and saved stays only on disk. */
export class CodeStore {
  readonly #cacheFile: string | undefined;
  readonly #roots: readonly string[];
  readonly #translate: (file: string) => Translation;
  #loaded: Map<string, Unit> | undefined;
  readonly #released = new Map<string, Summary>();
  /** V8's code cache is made on saving, so that it includes the functions that have run. */
  readonly #unsaved = new Map<string, { readonly script: Script; readonly variant: string } | undefined>();
  readonly #mapped: string[] = [];
  #saving: Promise<void> | undefined;
  #isCleared = false;

  constructor(
    cacheFile: string | undefined,
    roots: readonly string[],
    translate: (file: string) => Translation,
  ) {
    this.#cacheFile = cacheFile;
    this.#roots = roots;
    this.#translate = translate;
  }

  get #units(): Map<string, Unit> {
    return (this.#loaded ??= this.#read());
  }

  /** Whether this is known to be the real path of a file, with no look at the disk. */
  has(file: string): boolean {
    return this.#units.has(file) || this.#released.has(file);
  }

  get(file: string): Unit {
    const known = this.#units.get(file);
    if (known) return known;
    const wasReleased = this.#released.delete(file);
    const saved = wasReleased ? this.#read().get(file) : undefined;
    const fresh = saved ?? unitOf(this.#translate(file));
    if (!saved) this.#markUnsaved(file);
    // The copies let go of the rest of the cache file.
    const unit: Unit = wasReleased
      ? { facts: fresh.facts, parts: fresh.parts.map((part) => Buffer.from(part)), isKept: true }
      : fresh;
    this.#units.set(file, unit);
    return unit;
  }

  isModule(file: string): boolean {
    return this.#released.get(file)?.isModule ?? this.get(file).facts.shape !== undefined;
  }

  lex(file: string): LexedExports {
    const known = this.#released.get(file)?.lexed ?? this.get(file).facts.lexed;
    if (known) return known;
    this.#markUnsaved(file);
    return (this.get(file).facts.lexed = lexExports(readSource(file)));
  }

  /** What `withStandIns` makes of the unit. Give its `file` only if `name` is the one that it always has in stacks. */
  compile(unit: Unit, name: string, live: readonly number[], file: string | undefined): unknown {
    const { facts, parts } = unit;
    let code = parts[0]!.toString();
    if (live.length > 0) code = withLiveImports(code, JSON.parse(parts[1]!.toString()) as Site[], live);
    const variant = live.join();
    const cachedData = file && facts.variant === variant ? parts[2] : undefined;
    const script = compile(withStandIns(code, facts.watched), name, cachedData);
    if (file && this.#cacheFile && (!cachedData || script.cachedDataRejected)) {
      this.#units.set(file, unit);
      this.#unsaved.set(file, { script, variant });
    } else if (file) {
      this.#release(file, unit);
    }
    if (facts.hasSourceMap && process.sourceMapsEnabled) {
      this.#mapped.push(name);
      useSourceMap(name);
    }
    return script.runInThisContext();
  }

  save(): Promise<void> {
    return (this.#saving = Promise.resolve(this.#saving).then(() => this.#write()));
  }

  clear(): void {
    for (const name of this.#mapped.splice(0)) forgetSourceMap(name);
    this.#isCleared = true;
    this.#loaded = new Map();
    this.#released.clear();
    this.#unsaved.clear();
  }

  #read(): Map<string, Unit> {
    return this.#cacheFile ? readCacheFile<Facts>(this.#cacheFile, this.#roots) : new Map();
  }

  #markUnsaved(file: string): void {
    if (this.#cacheFile && !this.#unsaved.has(file)) this.#unsaved.set(file, undefined);
  }

  #release(file: string, { facts, isKept }: Unit): void {
    if (isKept || this.#unsaved.has(file) || this.#isCleared) return;
    this.#units.delete(file);
    this.#released.set(file, facts.shape ? OF_A_MODULE : { isModule: false, lexed: facts.lexed });
  }

  async #write(): Promise<void> {
    if (this.#unsaved.size === 0 || this.#isCleared) return;
    const cacheFile = this.#cacheFile!;
    const units = this.#units;
    const changed = [...this.#unsaved];
    this.#unsaved.clear();
    try {
      withoutCompilationCache(() => {
        for (const [file, compiled] of changed) {
          if (!compiled) continue;
          const unit = units.get(file)!;
          unit.parts = [...unit.parts.slice(0, 2), compiled.script.createCachedData()];
          unit.facts.variant = compiled.variant;
        }
      });
      const all = new Map([...(this.#released.size > 0 ? this.#read() : []), ...units]);
      await writeCacheFile(cacheFile, this.#roots, all);
      // The revision may have been deleted meanwhile, and its cache must not outlive it.
      if (this.#isCleared) await rm(cacheFile, { force: true });
      for (const [file, compiled] of changed) if (compiled) this.#release(file, all.get(file)!);
    } catch {
      // The cache only saves time, so a full disk is no failure; the next save tries again.
      for (const [file] of changed) this.#markUnsaved(file);
    }
  }
}
