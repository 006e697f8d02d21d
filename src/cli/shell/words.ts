import { KeelsonError } from '../../model/errors.js';

/** Splits a line at white space. Quotes keep words together, `\` escapes, and a word that starts with `#` ends it. */
export function splitWords(line: string): string[] {
  const words: string[] = [];
  let [word, quote]: (string | undefined)[] = [];
  for (let index = 0; index < line.length; index++) {
    const mark = line[index]!;
    // Before anything else, a backslash stands for itself, as in a Windows path.
    const isEscape = mark === '\\' && quote !== "'" && /["'\\\s#]/.test(line[index + 1] ?? '');
    if (isEscape) word = (word ?? '') + line[++index]!;
    else if (mark === quote) quote = undefined;
    else if (quote) word += mark;
    else if (mark === '"' || mark === "'") [word, quote] = [word ?? '', mark];
    else if (mark === '#' && word === undefined) break;
    else if (!/\s/.test(mark)) word = (word ?? '') + mark;
    else if (word !== undefined) {
      words.push(word);
      word = undefined;
    }
  }
  if (quote) throw new KeelsonError('ARGUMENT_INVALID', `The line lacks a closing ${quote}.`);
  return word === undefined ? words : [...words, word];
}
