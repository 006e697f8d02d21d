import path from 'node:path';
import { KeelsonError } from '../model/errors.js';

/** Where something is written. `file` is absolute. */
export interface Place {
  readonly file: string;
  readonly line?: number | undefined;
}

export interface Problem extends Place {
  readonly code: string;
  readonly text: string;
}

const MOST_SHOWN = 20;

/** A path as the user would type it. */
export function shown(file: string): string {
  const relative = path.relative(process.cwd(), file);
  return relative.startsWith('..') ? file : relative || '.';
}

/** One error for all the problems, each as `file:line: text`, which editors and terminals make a link of. */
export function refusal(...problems: Problem[]): KeelsonError {
  const lines = [
    ...new Set(problems.map(({ file, line, text }) => `${shown(file)}${line ? `:${line}` : ''}: ${text}`)),
  ];
  const rest = lines.length > MOST_SHOWN ? [`…and ${lines.length - MOST_SHOWN} more.`] : [];
  return new KeelsonError(problems[0]!.code, [...lines.slice(0, MOST_SHOWN), ...rest].join('\n'));
}

export function lineAt(text: string, offset: number): number {
  return text.slice(0, offset).split(/\r\n|\r|\n/).length;
}
