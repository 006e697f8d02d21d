import type { Command } from 'commander';
import { addTargetOptions, type TargetOptions } from '../endpoints.js';

export function addShellCommand(program: Command): void {
  addTargetOptions(program.command('shell [command...]'))
    .description("type commands, with Gogo's names and those that bundles add; or run one")
    .option('--json', 'print results as JSON')
    .addHelpText(
      'after',
      '\nExamples:\n  keelson shell\n  keelson shell -- lb -l\n  keelson shell < commands.txt',
    )
    .action(async (words: string[], options: TargetOptions) =>
      (await import('./shell.js')).runShell(words, options),
    );
}
