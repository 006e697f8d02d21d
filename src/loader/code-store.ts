import { readFileSync } from 'node:fs';
import { rm } from 'node:fs/promises';
import type { Script } from 'node:vm';
import { readCacheFile, writeCacheFile } from './cache-file.js';
import type { CacheEntry } from './cache-file.js';
import { compile, withoutCompilationCache } from './compile.js';
import { withLiveImports } from './shape.js';
import type { ModuleShape, Site, Translation } from './shape.js';
import { forgetSourceMap, useSourceMap } from './source-maps.js';
import { lexExports, translate } from './translate.js';
import type { LexedExports, Syntax } from './translate.js';

export interface Facts {
  /** Absent for CommonJS. */
  readonly shape?: ModuleShape;
  /** Whether it may reach `node:module` behind the loader's back. */
  readonly getsBuiltins?: true;
  readonly hasSourceMap?: true;
  lexed?: LexedExports;
  /** The live imports that V8's code was compiled for. */
  variant?: string;
}

/** A translated file. Its parts are the code, the sites as JSON, and V8's code cache if there is one. */
export interface Unit extends CacheEntry<Facts> {
  parts: readonly Buffer[];
}

export function readSource(file: string): string {
  const text = readFileSync(file, 'utf8');
  return text.startsWith('\uFEFF') ? text.slice(1) : text;
}

export function unitOf({ code, shape, sites }: Translation): Unit {
  return {
    facts: {
      shape,
      getsBuiltins: code.includes('getBuiltinModule') || undefined,
      hasSourceMap: code.includes('sourceMappingURL=') || undefined,
    },
    parts: [Buffer.from(code), Buffer.from(JSON.stringify(sites))],
  };
}

/** One revision's translated and compiled code, kept in its cache file. */
export class CodeStore {
  readonly #cacheFile: string | undefined;
  readonly #roots: readonly string[];
  #loaded: Map<string, Unit> | undefined;
  /** Scripts that V8 had no code cache for. It is made on saving, to include the functions that ran. */
  readonly #fresh = new Map<Unit, { readonly script: Script; readonly variant: string }>();
  readonly #mapped: string[] = [];
  #changed = false;
  #saving = Promise.resolve();

  constructor(cacheFile: string | undefined, roots: readonly string[]) {
    this.#cacheFile = cacheFile;
    this.#roots = roots;
  }

  get #units(): Map<string, Unit> {
    return (this.#loaded ??= this.#cacheFile
      ? readCacheFile<Facts>(this.#cacheFile, this.#roots)
      : new Map());
  }

  get(file: string): Unit | undefined {
    return this.#units.get(file);
  }

  translate(file: string, syntax: Syntax, label: string): Unit {
    const unit = unitOf(translate(readSource(file), syntax, file, label));
    this.#units.set(file, unit);
    this.#changed = true;
    return unit;
  }

  lex(file: string, { facts }: Unit): LexedExports {
    if (!facts.lexed) this.#changed = true;
    return (facts.lexed ??= lexExports(readSource(file)));
  }

  /** The unit's function. `cached` must be false unless `name` is the one that the unit always has. */
  compile(unit: Unit, name: string, live: readonly number[], cached: boolean): unknown {
    const [text, sites, compiled] = unit.parts;
    let code = text!.toString();
    if (live.length > 0) code = withLiveImports(code, JSON.parse(sites!.toString()) as Site[], live);
    const variant = live.join();
    const cachedData = cached && unit.facts.variant === variant ? compiled : undefined;
    const script = compile(code, name, cachedData);
    if (cached && this.#cacheFile && (!cachedData || script.cachedDataRejected)) {
      this.#fresh.set(unit, { script, variant });
      this.#changed = true;
    }
    if (unit.facts.hasSourceMap && process.sourceMapsEnabled) {
      this.#mapped.push(name);
      useSourceMap(name);
    }
    return script.runInThisContext();
  }

  save(): Promise<void> {
    const file = this.#cacheFile;
    if (!file || !this.#changed) return this.#saving;
    this.#changed = false;
    withoutCompilationCache(() => {
      for (const [unit, { script, variant }] of this.#fresh) {
        unit.parts = [...unit.parts.slice(0, 2), script.createCachedData()];
        unit.facts.variant = variant;
      }
    });
    this.#fresh.clear();
    const units = this.#units;
    this.#saving = this.#saving
      .then(async () => {
        // Once cleared, the revision may be deleted at any moment, and its cache must not outlive it.
        if (this.#loaded !== units) return;
        await writeCacheFile(file, this.#roots, units);
        if (this.#loaded !== units) await rm(file, { force: true });
      })
      .catch(() => {
        // The cache only saves time, so a full disk is no failure; the next save tries again.
        this.#changed = this.#loaded === units;
      });
    return this.#saving;
  }

  clear(): void {
    for (const name of this.#mapped.splice(0)) forgetSourceMap(name);
    this.#loaded = new Map();
    this.#fresh.clear();
    this.#changed = false;
  }
}
