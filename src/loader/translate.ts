// Turns a file's text into code for V8. Only a load that misses the cache gets here, and loads the parser.
import { createRequire } from 'node:module';
import { compileFunction } from 'node:vm';
import type * as Lexer from 'cjs-module-lexer';
import type * as Parser from 'oxc-parser';
import { messageOf } from '../model/errors.js';
import { withoutCompilationCache } from './compile.js';
import { Edits } from './edits.js';
import { rewriteModule } from './rewrite.js';
import type { Translation } from './shape.js';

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

/** The language makes these SyntaxErrors, and code tests for that; they have a `code` all the same. */
export function syntaxError(code: 'MODULE_SYNTAX' | 'MODULE_EXPORT_MISSING', message: string): SyntaxError {
  const error = Object.assign(new SyntaxError(message), { code });
  error.stack = String(error.stack);
  return error;
}

/** `name` is the file's path or URL, and `label` its bundle's. */
export function translate(source: string, syntax: Syntax, name: string, label: string): Translation {
  const problem = syntax === 'module' ? undefined : commonJsProblem(source, name);
  if (syntax !== 'module' && !problem) return wrapCommonJs(source);
  if (syntax === 'commonjs') throw invalid(problem!, label);

  const { parseSync, visitorKeys } = require('oxc-parser') as typeof Parser;
  const result = parseSync('module.js', source, { sourceType: 'module', showSemanticErrors: true });
  const error = result.errors.find(({ severity }) => (severity as string) === 'Error');
  if (!error) return rewriteModule(source, result.program, visitorKeys);
  if (problem && !MODULE_SYNTAX.test(problem.message)) throw invalid(problem, label);
  const lines = source.slice(0, error.labels.at(-1)?.start ?? 0).split(/\r\n?|\n/);
  const place = `${name}:${lines.length}:${lines.at(-1)!.length + 1}`;
  throw invalid({ message: error.message, place }, label);
}

interface Problem {
  readonly message: string;
  readonly place: string;
}

function invalid({ message, place }: Problem, label: string): SyntaxError {
  return syntaxError('MODULE_SYNTAX', `${message}, at ${place} in ${label}`);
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
  const edits = new Edits(source);
  const importer = `${edits.prefix}i`;
  if (/\bimport\s*(?:\(|\/[/*])/.test(source)) {
    const { parseSync } = require('oxc-parser') as typeof Parser;
    for (const { start } of parseSync('module.cjs', source, { sourceType: 'commonjs' }).module
      .dynamicImports) {
      edits.replace(start, start + 'import'.length, importer);
    }
  }
  return edits.apply(`(${importer}=>function(${PARAMETERS.join()}){`, '})');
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
