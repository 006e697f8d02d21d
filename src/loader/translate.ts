// Turns a file's text into code for V8. Only a load that misses the cache gets here, and loads the parser.
import { createRequire } from 'node:module';
import { compileFunction } from 'node:vm';
import type * as Lexer from 'cjs-module-lexer';
import type * as Parser from 'oxc-parser';
import { messageOf } from '../model/errors.js';
import { withoutCompilationCache } from './compile.js';
import { Edits } from './edits.js';
import { rewriteModule } from './rewrite.js';
import { scanScript } from './scan.js';
import { holdWatcher, parametersOf } from './shape.js';
import type { Translation } from './shape.js';
import { MENTIONS_IMPORT_CALL, rewriteUses } from './uses.js';
import type { Scope } from './uses.js';

/** `detect` is CommonJS, unless it only makes sense as an ES module. */
export type Syntax = 'module' | 'commonjs' | 'detect';

/** What Node finds that a CommonJS module exports, without running it. */
export interface LexedExports {
  readonly exports: readonly string[];
  readonly reexports: readonly string[];
}

const PARAMETERS = ['exports', 'require', 'module', '__filename', '__dirname'];
const MODULE_SYNTAX = /import statement outside|token 'export'|'import\.meta' outside/;
const require = createRequire(import.meta.url);

/** The language makes these plain SyntaxErrors, and code tests for that. */
export function syntaxError(message: string): SyntaxError {
  const error = new SyntaxError(message);
  // An unformatted stack would keep the importer's code alive.
  error.stack = String(error.stack);
  return error;
}

function parser(): typeof Parser {
  return require('oxc-parser') as typeof Parser;
}

/** `name` is the file's path or URL, and `label` its bundle's. */
export function translate(source: string, syntax: Syntax, name: string, label: string): Translation {
  const problem = syntax === 'module' ? undefined : commonJsProblem(source, name);
  if (syntax !== 'module' && !problem) return wrapCommonJs(source);
  if (syntax === 'commonjs') return failingCommonJs(problem!, label);

  const { parseSync, visitorKeys } = parser();
  const result = parseSync('module.js', source, { sourceType: 'module', showSemanticErrors: true });
  const error = result.errors.find(({ severity }) => (severity as string) === 'Error');
  if (!error) return rewriteModule(source, result.program, visitorKeys);
  if (problem && !MODULE_SYNTAX.test(problem.message)) return failingCommonJs(problem, label);
  const lines = source.slice(0, error.labels.at(-1)?.start ?? 0).split(/\r\n?|\n/);
  const place = `${name}:${lines.length}:${lines.at(-1)!.length + 1}`;
  throw syntaxError(describe({ message: error.message, place }, label));
}

interface Problem {
  readonly message: string;
  readonly place: string;
}

function describe({ message, place }: Problem, label: string): string {
  return `${message}, at ${place} in ${label}`;
}

/** As under Node, bad CommonJS fails when its turn comes, and not while the graph is loaded. */
function failingCommonJs(problem: Problem, label: string): Translation {
  return { code: `\n()=>()=>{throw new SyntaxError(${JSON.stringify(describe(problem, label))})}` };
}

function commonJsProblem(source: string, filename: string): Problem | undefined {
  try {
    withoutCompilationCache(() => compileFunction(source, PARAMETERS, { filename }));
    return undefined;
  } catch (error) {
    if (!(error instanceof SyntaxError)) throw error;
    // Node begins the stack with the file and line.
    const [first = ''] = String(error.stack).split('\n', 1);
    return { message: messageOf(error), place: first.startsWith(filename) ? first : filename };
  }
}

function wrapCommonJs(source: string): Translation {
  const edits = MENTIONS_IMPORT_CALL.test(source) ? rewriteScript(source, new Map()) : new Edits(source);
  const { prefix } = edits;
  const head = `(function(${parametersOf(prefix)}){${holdWatcher(prefix)}return(function(${PARAMETERS.join()}){\n`;
  return { code: edits.apply(head, '\n})})').code };
}

/** Rewrites CommonJS or the argument of an eval. Syntax errors are left for V8 to report. */
export function rewriteScript(source: string, scope: Scope, prefix?: string): Edits {
  const edits = new Edits(source, prefix);
  const { parseSync, visitorKeys } = parser();
  const result = parseSync('script.cjs', source, { sourceType: 'commonjs' });
  if (scope.size > 0 || /\beval\b|\bFunction\s*\(/.test(source)) {
    rewriteUses(edits, scanScript(result.program, new Set(scope.keys()), visitorKeys), scope);
  } else {
    // Fetching the syntax tree costs far more than parsing does.
    for (const { start } of result.module.dynamicImports) edits.replaceImportKeyword(start);
  }
  return edits;
}

export function lexExports(source: string): LexedExports {
  const { parse } = require('cjs-module-lexer') as typeof Lexer;
  try {
    const { exports, reexports } = parse(source);
    return { exports, reexports };
  } catch {
    // As under Node, what the lexer cannot read has only its default export.
    return { exports: [], reexports: [] };
  }
}
