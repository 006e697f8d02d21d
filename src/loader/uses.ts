// Rewrites the expressions whose meaning depends on being in a module. `<prefix>h` is the code's Hooks, and
// `<prefix>i` its import().
import type { Edits } from './edits.js';
import type { Findings } from './scan.js';
import { keyOf } from './shape.js';

/** The index of each import by its local name. `arguments` is -1: a module has none, so its wrapper's must not show. */
export type Scope = ReadonlyMap<string, number>;

export const MENTIONS_IMPORT_CALL = /\bimport\s*(?:\(|\/[/*])/;

export function rewriteUses(edits: Edits, findings: Findings, scope: Scope): void {
  const hooks = `${edits.prefix}h`;
  for (const { start } of findings.importCalls) edits.replaceImportKeyword(start);
  for (const { start, end } of findings.importMetas) edits.replace(start, end, `${hooks}.meta`);

  const evalScopes = new Map(findings.evaluated.map(({ start }) => [start, [] as [string, number][]]));
  for (const { name, start, end, position, writes } of findings.references) {
    const index = scope.get(name);
    if (index === undefined) continue;
    const key = position === 'shorthand' ? keyOf(name) : '';
    if (position === 'eval') evalScopes.get(start)!.push([name, index]);
    else if (index < 0) edits.replace(start, end, `${key}${edits.prefix}args`);
    else if (writes) edits.replace(start, end, `${key}${hooks}.constant(${index},()=>${name}).value`);
    else edits.track(start, end, index, position);
  }

  for (const { start, end } of findings.evaluated) {
    edits.replace(start, start, `${hooks}.evalSource(`);
    edits.replace(end, end, `,eval,'${edits.prefix}',${JSON.stringify(evalScopes.get(start))})`);
  }
  if (findings.compilers.length === 0 || !MENTIONS_IMPORT_CALL.test(edits.source)) return;
  for (const { name, start, end, isConstructed } of findings.compilers) {
    const wrapped = `${hooks}.compiler(${name})`;
    if (!scope.has(name)) edits.replace(start, end, isConstructed ? `(${wrapped})` : wrapped);
  }
}
