// What rewritten code calls as it runs.
import { NONE } from './records.js';
import type { Namespace } from './records.js';
import { withLiveImports } from './shape.js';
import { rewriteScript } from './translate.js';
import { MENTIONS_IMPORT_CALL } from './uses.js';

export type DynamicImport = (specifier: unknown, options?: unknown) => Promise<Namespace>;

// oxlint-disable-next-line no-eval -- Bundles' own calls of eval are passed on to it.
const globalEval = eval;

/** For CommonJS, and for code that is compiled from a string. */
export class Hooks {
  readonly dynamicImport: DynamicImport;
  /** The imports whose variables hold readers. */
  live: readonly number[] = NONE;

  constructor(dynamicImport: DynamicImport) {
    this.dynamicImport = dynamicImport;
  }

  /** Stands for an import that is assigned to. */
  constant(index: number, variable: () => unknown): { value: unknown } {
    const isLive = this.live.includes(index);
    return {
      get value() {
        return isLive ? (variable() as () => unknown)() : variable();
      },
      set value(_) {
        throw new TypeError('Assignment to constant variable.');
      },
    };
  }

  /** The argument of a direct eval, rewritten like the code around it. */
  evalSource(source: unknown, callee: unknown, prefix: string, visible: [string, number][]): unknown {
    if (typeof source !== 'string' || callee !== globalEval) return source;
    const mayUseImports = visible.some(([name]) => source.includes(name) || source.includes('\\u'));
    if (!mayUseImports && !MENTIONS_IMPORT_CALL.test(source)) return source;
    const { code, sites } = rewriteScript(source, new Map(visible), prefix).apply('', '');
    return withLiveImports(code, sites, this.live);
  }

  /** Stands for `Function` or an indirect `eval`, so that the code which they compile can call import(). */
  compiler(callee: unknown): unknown {
    const run = (source: string): unknown => {
      const edits = rewriteScript(source, new Map());
      const { prefix } = edits;
      const body = `(function(${prefix}h,${prefix}i,${prefix}s){return eval(${prefix}s)})`;
      const evaluate = globalEval(body) as (hooks: Hooks, load: DynamicImport, code: string) => unknown;
      return evaluate(this, this.dynamicImport, edits.apply('', '').code);
    };
    if (callee === globalEval) {
      return (source: string): unknown =>
        typeof source === 'string' && MENTIONS_IMPORT_CALL.test(source) ? run(source) : globalEval(source);
    }
    if (callee !== Function) return callee;
    return function (...parts: string[]): unknown {
      const compiled: unknown = Reflect.construct(Function, parts);
      return MENTIONS_IMPORT_CALL.test(String(compiled)) ? run(`(${String(compiled)})`) : compiled;
    };
  }
}

/** For an ES module. */
export class ModuleHooks extends Hooks {
  readers: readonly (() => unknown)[] | undefined;
  assignImports: ((values: readonly unknown[]) => void) | undefined;
  readonly #createMeta: () => object;
  #meta: object | undefined;

  constructor(dynamicImport: DynamicImport, createMeta: () => object) {
    super(dynamicImport);
    this.#createMeta = createMeta;
  }

  get meta(): object {
    return (this.#meta ??= this.#createMeta());
  }

  declare(readers: readonly (() => unknown)[], assignImports: (values: readonly unknown[]) => void): void {
    this.readers = readers;
    this.assignImports = assignImports;
  }

  nameDefault(declared: object): void {
    Object.defineProperty(declared, 'name', { value: 'default' });
  }
}
