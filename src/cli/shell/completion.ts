import { readdirSync } from 'node:fs';
import type { Command } from 'commander';
import type { Administration } from '../../api/administration.js';

/** The ways to finish the line's last word, and that word. What an argument takes is read from its name. */
export async function complete(
  program: Command,
  runtime: Administration,
  line: string,
): Promise<[string[], string]> {
  const words = line.trimStart().split(/\s+/);
  const last = words.pop()!;
  // A runtime that is away offers nothing, and the next command says why.
  const candidates = await candidatesFor(program, runtime, words, last).catch(() => []);
  const matches = [...new Set(candidates)]
    .filter((one) => one.startsWith(last) && !/\p{Cc}/u.test(one))
    .sort();
  return [matches.length === 1 && !matches[0]!.endsWith('/') ? [`${matches[0]} `] : matches, last];
}

async function candidatesFor(
  command: Command,
  runtime: Administration,
  words: string[],
  last: string,
): Promise<string[]> {
  if (command.commands.length > 0) {
    const [first, ...rest] = words;
    const chosen = command.commands.find((one) => one.name() === first || one.aliases().includes(first!));
    if (chosen) return candidatesFor(chosen, runtime, rest, last);
    if (first !== undefined && first !== 'help') return [];
    const own = command.commands.map((one) => one.name());
    if (command.parent) return own;
    const added = await runtime.commands();
    return [...own, 'help', 'exit', ...added.flatMap(({ scope, name }) => [name, `${scope}:${name}`])];
  }
  if (last.startsWith('-')) return command.options.map(({ long, short }) => long ?? short!);
  const declared = command.registeredArguments;
  const position = words.filter((word) => !word.startsWith('-')).length;
  const name = (declared[position] ?? declared.find(({ variadic }) => variadic))?.name() ?? '';
  if (name === 'bundle') return (await runtime.list()).map(({ symbolicName }) => symbolicName);
  if (name === 'pid') return (await runtime.configurations()).map(({ pid }) => pid);
  if (name === 'namespace')
    return ['service', 'osgi.wiring.package', 'osgi.wiring.bundle', 'osgi.wiring.host'];
  if (name !== 'source') return name.includes('|') ? name.split('|') : [];
  const folder = last.slice(0, last.lastIndexOf('/') + 1);
  return readdirSync(folder || '.', { withFileTypes: true }).map(
    (entry) => folder + entry.name + (entry.isDirectory() ? '/' : ''),
  );
}
