/** Whether `text` matches a pattern with `*` for any text and `?` for one character. It takes quadratic time at worst. */
export function matchesGlob(pattern: string, text: string): boolean {
  let [position, afterStar, resumeAt] = [0, -1, 0];
  for (let index = 0; index < text.length;) {
    if (pattern[position] === '*') {
      [afterStar, resumeAt] = [++position, index];
    } else if (pattern[position] === '?' || pattern[position] === text[index]) {
      position++;
      index++;
    } else if (afterStar >= 0) {
      [position, index] = [afterStar, ++resumeAt];
    } else {
      return false;
    }
  }
  return /^\**$/.test(pattern.slice(position));
}
