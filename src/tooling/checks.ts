// Mistakes that would otherwise show only when the bundle starts.
import type { Dependencies } from './dependencies.js';
import type { Activator, Export } from './entry-points.js';
import { readModule, type ModuleInfo } from './module-info.js';
import { lineAt, refusal } from './problems.js';
import type { Project } from './project.js';
import { MODULE, type Sources } from './sources.js';

export function checkActivator(
  { module, exportName, className }: Activator,
  sources: Sources,
  dependencies: Dependencies,
): void {
  const info = readModule(sources.fileOf(module));
  const names = exportedNames(info, sources, dependencies);
  const wanted = exportName ? [exportName] : ['start', 'default', className ?? 'start'];
  if (!names || wanted.some((name) => names.has(name))) return;
  const [first] = info.parsed.module.staticExports;
  const lacking = exportName ?? 'start(context), or a default class or object with it';
  throw refusal({
    code: 'BUILD_ACTIVATOR',
    file: info.file,
    line: lineAt(info.text, first?.start ?? 0),
    text: `the activator must export ${lacking}. It exports ${[...names].join(', ') || 'nothing'}.`,
  });
}

/** A package of types alone is not empty: importers are bound to its version. */
export function checkExport({ name, modules }: Export, project: Project, sources: Sources): void {
  const isEmpty = (module: string): boolean =>
    MODULE.test(module) &&
    readModule(sources.fileOf(module)).parsed.program.body.every(
      (node) => node.type === 'ExportNamedDeclaration' && !node.declaration && node.specifiers.length === 0,
    );
  if (modules.length === 0 || !modules.every(isEmpty)) return;
  const undo = project.choosesExports ? 'remove it from Export-Package' : 'delete the file';
  throw refusal({
    code: 'BUILD_EMPTY_EXPORT',
    file: sources.fileOf(modules[0]!),
    line: 1,
    text: `the export ${name} is empty: this module exports nothing. Export something, or ${undo}.`,
  });
}

/** Undefined if only running the module would tell. */
function exportedNames(
  { file, parsed, text }: ModuleInfo,
  sources: Sources,
  dependencies: Dependencies,
  seen = new Set([file]),
): Set<string> | undefined {
  const { module, program } = parsed;
  if (!module.hasModuleSyntax && /\bexports\b/.test(text)) return undefined;
  if (program.body.some(({ type }) => type === 'TSExportAssignment')) return undefined;
  const names = new Set<string>();
  for (const { exportName, moduleRequest, isType } of module.staticExports.flatMap(
    ({ entries }) => entries,
  )) {
    if (isType) continue;
    if (String(exportName.kind) !== 'None') {
      names.add(exportName.name ?? 'default');
      continue;
    }
    const meaning = dependencies.meaningOf(moduleRequest!.value, file);
    if (meaning.kind !== 'own') return undefined;
    const target = sources.fileOf(meaning.name);
    if (seen.has(target)) continue;
    const more = exportedNames(readModule(target), sources, dependencies, seen.add(target));
    if (!more) return undefined;
    for (const name of more) names.add(name);
  }
  return names;
}
