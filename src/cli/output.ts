/** Control characters but tab and newline, and the marks that reorder text: they could steer a terminal. */
const UNPRINTABLE = /(?![\t\n])[\p{Cc}\p{Bidi_Control}]/gu;

export function printable(text: string): string {
  return text.replace(UNPRINTABLE, (mark) => `\\u${mark.charCodeAt(0).toString(16).padStart(4, '0')}`);
}

export function print(text: string): void {
  process.stdout.write(`${printable(text)}\n`);
}

export function printError(text: string): void {
  process.stderr.write(`${printable(text)}\n`);
}

export function printJson(value: unknown): void {
  process.stdout.write(`${JSON.stringify(value, undefined, 2)}\n`);
}

export function table(head: readonly string[], rows: readonly (readonly string[])[]): string {
  const cells = [head, ...rows].map((row) => row.map((cell) => printable(cell).replace(/\s/g, ' ')));
  const widths = head.map((_, column) => cells.reduce((most, row) => Math.max(most, row[column]!.length), 0));
  return cells
    .map((row) =>
      row
        .map((cell, column) => cell.padEnd(widths[column]!))
        .join('  ')
        .trimEnd(),
    )
    .join('\n');
}

const COLORS = new Map([
  ...['ACTIVE', 'DEPLOYED', 'Installed'].map((word) => [word, 32] as const),
  ...['INSTALLED', 'STARTING', 'STOPPING', 'DEPLOYING'].map((word) => [word, 33] as const),
  ...['ERROR', 'Error', 'FAILED_ACTIVATION', 'MISSING'].map((word) => [word, 31] as const),
]);
const TABLE_HEAD = /^[A-Z]+(?: +[A-Z]+)+$/gm;
const TABLE_CELL = /(?<=^| {2})\w+(?= {2}|$)/gm;

export function hasColor(): boolean {
  return process.stdout.isTTY && process.stdout.hasColors();
}

/** On a terminal, tables get a bold head and coloured states. */
export function printResult(text: string): void {
  if (!hasColor()) return print(text);
  const painted = printable(text)
    .replace(TABLE_HEAD, (head, at: number) => (at === 0 ? `\x1b[1m${head}\x1b[22m` : head))
    .replace(TABLE_CELL, (word) => (COLORS.has(word) ? `\x1b[${COLORS.get(word)}m${word}\x1b[39m` : word));
  process.stdout.write(`${painted}\n`);
}

export function indent(text: string): string {
  return text.replace(/^/gm, '  ');
}

const SPINNER = '|/-\\';
const [TICK, QUIET_TICKS] = [125, 4];

/** Shows a terminal that long work is going on, and for how long. */
export async function withProgress<T>(doing: string, work: () => Promise<T>): Promise<T> {
  const { stderr, stdin } = process;
  if (!stderr.isTTY || process.env.TERM === 'dumb') return work();
  const wasRaw = stdin.isRaw;
  let ticks = 0;
  const timer = setInterval(() => {
    // A password is being typed.
    if (stdin.isRaw && !wasRaw) ticks = 0;
    if (++ticks < QUIET_TICKS) return;
    stderr.write(`\r${SPINNER[ticks % SPINNER.length]} ${doing}, ${Math.floor((ticks * TICK) / 1000)} s`);
  }, TICK);
  try {
    return await work();
  } finally {
    clearInterval(timer);
    if (ticks >= QUIET_TICKS) stderr.write('\r\x1b[K');
  }
}
