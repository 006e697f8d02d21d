const TIME = new Intl.DateTimeFormat(undefined, { dateStyle: 'medium', timeStyle: 'medium' });

export const megabytes = (bytes: number): string => `${Math.round(bytes / 2 ** 20)} MB`;
export const dateTime = (time: number | undefined): string => (time === undefined ? '—' : TIME.format(time));
export const clock = (time: number): string => new Date(time).toTimeString().slice(0, 8);
export const count = (number: number, noun: string): string => `${number} ${noun}${number === 1 ? '' : 's'}`;
/** `FAILED_ACTIVATION` as `Failed activation`. */
export const sentence = (word: string): string =>
  word[0]!.toUpperCase() + word.slice(1).toLowerCase().replaceAll('_', ' ');
export const asText = (value: unknown): string =>
  typeof value === 'string' ? value : (JSON.stringify(value) ?? '');

export function duration(milliseconds: number): string {
  const minutes = Math.max(0, Math.floor(milliseconds / 60_000));
  if (minutes < 1) return `${Math.max(0, Math.floor(milliseconds / 1000))} s`;
  if (minutes < 120) return `${minutes} min`;
  return minutes < 48 * 60 ? `${Math.floor(minutes / 60)} h` : `${Math.floor(minutes / 1440)} days`;
}

/** Whether each word of `search` is in one of the texts. */
export function matches(search: string, ...texts: (string | number | undefined)[]): boolean {
  const all = texts.join('\n').toLowerCase();
  return search
    .toLowerCase()
    .split(/\s+/)
    .every((word) => all.includes(word));
}
