import { existsSync } from 'node:fs';
import path from 'node:path';
import { Option } from 'commander';

export function homeOption(): Option {
  return new Option(
    '--home <folder>',
    "the runtime's home (default: this folder if it is one, else ./runtime)",
  ).env('KEELSON_HOME');
}

export function homeOf({ home }: { home?: string }): string {
  const isHome = ['conf', 'deploy'].every((folder) => existsSync(folder));
  return path.resolve(home || (isHome ? '.' : 'runtime'));
}
