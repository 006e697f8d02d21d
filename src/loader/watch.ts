/** Learns of what a revision's code sets going. Any function of that code keeps it from being collected. */
export interface Watcher {
  /** What `file` gets in place of a global (`setTimeout`) or a built-in module (`node:net`). */
  standIn(name: string, file: string): unknown;
  /** Runs a module's body. */
  evaluate<T>(body: () => T, file: string): T;
}

const LISTENS = String.raw`(?:on|once|off|(?:add|remove|prepend|prependOnce)Listener)\b`;
const SETS_TIMER = String.raw`(?:set|clear)(?:Timeout|Interval)\b`;
const GLOBAL = String.raw`\bglobal(?:This)?\??\.`;

const TIMERS = new RegExp(String.raw`\b${SETS_TIMER}`);
const PROCESS = new RegExp(String.raw`\bprocess\s*\??\.${LISTENS}`);
const GLOBAL_TIMERS = new RegExp(String.raw`${GLOBAL}${SETS_TIMER}\s*[()]`);
const GLOBAL_PROCESS = new RegExp(String.raw`${GLOBAL}process\b`);
// Code that patches these would put its stand-in where the host and other bundles call it.
const PATCHES_TIMERS = new RegExp(String.raw`${GLOBAL}${SETS_TIMER}\s*=[^=]`);
const PATCHES_PROCESS = new RegExp(String.raw`\bprocess\.${LISTENS}\s*=[^=]`);
const BUILTINS =
  /['"`](?:node:)?(process|timers(?:\/promises)?|net|tls|https?|http2|dgram|fs(?:\/promises)?|worker_threads|child_process)['"`]/g;

const NETWORK = /\b(?:create(?:Secure)?Server|createConnection|createSocket|connect)\b|Server\(|Socket\(/;
const WATCHES = /\bwatch(?:File)?\b/;
const OPENERS: Readonly<Record<string, RegExp>> = {
  process: new RegExp(String.raw`\.${LISTENS}`),
  timers: TIMERS,
  'timers/promises': TIMERS,
  fs: WATCHES,
  'fs/promises': WATCHES,
  worker_threads: /\bWorker\b/,
  child_process: /\b(?:spawn|fork|exec|execFile)\b/,
};

/** The names that a file needs stand-ins for. For all others it gets Node's own objects, at no cost. */
export function watchedNames(code: string): string[] | undefined {
  const names = new Set<string>();
  for (const [, name = ''] of code.matchAll(BUILTINS)) {
    if (!names.has(`node:${name}`) && (OPENERS[name] ?? NETWORK).test(code)) names.add(`node:${name}`);
  }
  const setsTimers = TIMERS.test(code) && !PATCHES_TIMERS.test(code);
  const listens = PROCESS.test(code) && !PATCHES_PROCESS.test(code);
  if (setsTimers) names.add('setTimeout').add('setInterval').add('clearTimeout').add('clearInterval');
  if (listens) names.add('process');
  else if (PATCHES_PROCESS.test(code)) names.delete('node:process');
  if ((setsTimers && GLOBAL_TIMERS.test(code)) || (listens && GLOBAL_PROCESS.test(code))) {
    if (!PATCHES_TIMERS.test(code)) names.add('globalThis').add('global');
  }
  return names.size > 0 ? [...names] : undefined;
}

function globalsAmong(names: readonly string[]): string[] {
  return names.filter((name) => !name.startsWith('node:'));
}

/** Puts a function expression in a function that takes the stand-ins for globals, if it needs any. */
export function withStandIns(code: string, names: readonly string[] | undefined): string {
  return names ? `(${globalsAmong(names).join()})=>(${code})` : code;
}

const UNWATCHED: Watcher = {
  standIn: (name) => Reflect.get(globalThis, name) as unknown,
  evaluate: (body) => body(),
};

/** Hands one revision's files their stand-ins. */
export class StandIns {
  readonly watcher: Watcher;
  readonly #names = new Map<string | undefined, readonly string[]>();

  constructor(watcher = UNWATCHED) {
    this.watcher = watcher;
  }

  /** Call it before the file's imports are looked up. */
  note(file: string, names: readonly string[] | undefined): void {
    if (names) this.#names.set(file, names);
  }

  /** What `importer` gets in place of the module, if anything. */
  forModule(module: string, importer: string | undefined): unknown {
    return this.#names.get(importer)?.includes(module) ? this.watcher.standIn(module, importer!) : undefined;
  }

  /** Calls what `withStandIns` made, and gives the function inside. */
  supply(wrapper: unknown, names: readonly string[] | undefined, file: string): unknown {
    if (!names) return wrapper;
    const values = globalsAmong(names).map((name) => this.watcher.standIn(name, file));
    return (wrapper as (...values: unknown[]) => unknown)(...values);
  }
}
