import type { Class } from '../metadata/types.js';

/** A type that needs no loading. */
export interface BuiltIn {
  readonly type: Class;
  /** Completes "expected …". */
  readonly expected: string;
  /** Returns undefined for text that does not fit. */
  readonly parse: (text: string) => unknown;
}

const asClass = (type: unknown): Class => type as Class;

function integer(bits: number): BuiltIn {
  const limit = 2n ** BigInt(bits - 1);
  const parse = (text: string): number | bigint | undefined => {
    const value = parseBigInt(text);
    if (value === undefined || value < -limit || value >= limit) return undefined;
    return Number.isSafeInteger(Number(value)) ? Number(value) : value;
  };
  return { type: Number, expected: `a whole number from ${-limit} to ${limit - 1n}`, parse };
}

function parseBigInt(text: string): bigint | undefined {
  const [, sign, digits] = /^([+-]?)(\d+|0x[\da-f]+)$/i.exec(text) ?? [];
  return digits === undefined ? undefined : BigInt(digits) * (sign === '-' ? -1n : 1n);
}

function parseNumber(text: string): number | undefined {
  if (/^(NaN|[+-]?Infinity|0x[\da-fA-F]+)$/.test(text)) return Number(text);
  return /^[+-]?(\d+(\.\d*)?|\.\d+)(e[+-]?\d+)?[fd]?$/i.test(text) ? parseFloat(text) : undefined;
}

const MONTH = /\b(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)/i;
const ZONES: Readonly<Record<string, string>> = {
  CET: '+0100',
  CEST: '+0200',
  BST: '+0100',
  EET: '+0200',
  EEST: '+0300',
  JST: '+0900',
};

/** ISO 8601, or a form with the month's name. `01/02/2024` could be either of two days, so it is refused. */
function parseDate(text: string): Date | undefined {
  const iso = /^(\d{4}-\d\d-\d\d)([T ].+)?$/.exec(text);
  if (!iso && !(MONTH.test(text) && /\d{4}/.test(text))) return undefined;
  // Date rolls 30 February over into March.
  if (iso && !new Date(iso[1]!).toJSON()?.startsWith(iso[1]!)) return undefined;
  if (!iso && !hasDayOfMonth(text)) return undefined;
  const date = new Date(text.replace(/\b[A-Z]{3,4}\b/, (zone) => (ZONES[zone] ? `GMT${ZONES[zone]}` : zone)));
  return Number.isNaN(date.getTime()) ? undefined : date;
}

function hasDayOfMonth(text: string): boolean {
  const [month] = MONTH.exec(text)!;
  const [day = '1'] = /(?<![\d:+-])\d\d?(?![\d:])/.exec(text) ?? [];
  const [year] = /(?<![\d+-])\d{4}/.exec(text) ?? /\d{4}/.exec(text)!;
  return new Date(`${month} ${day} ${year}`).getDate() === Number(day);
}

const BOOLEANS = new Map([
  ['true', true],
  ['false', false],
]);
const split = (text: string): string[] => (text === '' ? [] : text.split(',').map((item) => item.trim()));
const notText = (type: Class, expected: string): BuiltIn => ({ type, expected, parse: () => undefined });

const TYPES: readonly (readonly [names: string, BuiltIn])[] = [
  [
    'string String java.lang.String java.lang.CharSequence java.io.File',
    { type: String, expected: 'text', parse: String },
  ],
  ['object Object java.lang.Object', { type: Object, expected: 'text', parse: String }],
  [
    'number Number double float java.lang.Number java.lang.Double java.lang.Float java.math.BigDecimal',
    { type: Number, expected: 'a number', parse: parseNumber },
  ],
  ['byte java.lang.Byte', integer(8)],
  ['short java.lang.Short', integer(16)],
  ['int java.lang.Integer', integer(32)],
  ['long java.lang.Long', integer(64)],
  [
    'bigint BigInt java.math.BigInteger',
    { type: asClass(BigInt), expected: 'a whole number', parse: parseBigInt },
  ],
  [
    'boolean Boolean java.lang.Boolean',
    { type: Boolean, expected: 'true or false', parse: (text) => BOOLEANS.get(text.toLowerCase()) },
  ],
  [
    'char java.lang.Character',
    { type: String, expected: 'one character', parse: (text) => (/^.$/su.test(text) ? text : undefined) },
  ],
  ['Date java.util.Date', { type: Date, expected: 'a date such as 2024-01-31', parse: parseDate }],
  [
    'URL java.net.URL java.net.URI',
    {
      type: URL,
      expected: 'an absolute URL',
      parse: (text) => (URL.canParse(text) ? new URL(text) : undefined),
    },
  ],
  [
    'RegExp java.util.regex.Pattern',
    { type: RegExp, expected: 'a pattern', parse: (text) => new RegExp(text) },
  ],
  [
    'Array java.util.Collection java.util.List java.util.ArrayList java.util.LinkedList java.util.Vector',
    { type: Array, expected: 'a list', parse: split },
  ],
  [
    'Set java.util.Set java.util.HashSet java.util.LinkedHashSet java.util.TreeSet',
    { type: Set, expected: 'a list', parse: (text) => new Set(split(text)) },
  ],
  [
    'Map java.util.Map java.util.HashMap java.util.LinkedHashMap java.util.TreeMap java.util.Hashtable ' +
      'java.util.Properties java.util.concurrent.ConcurrentHashMap',
    notText(Map, 'a <map>'),
  ],
];

const BY_REFERENCE = new Map<unknown, BuiltIn>();
for (const [names, builtIn] of TYPES) {
  for (const name of names.split(' ')) BY_REFERENCE.set(name, builtIn);
  if (!BY_REFERENCE.has(builtIn.type)) BY_REFERENCE.set(builtIn.type, builtIn);
}

/** By name or by class. */
export function builtInType(reference: unknown): BuiltIn | undefined {
  return BY_REFERENCE.get(reference);
}

export function builtInNames(): string[] {
  return [...BY_REFERENCE.keys()].filter((key) => typeof key === 'string');
}

/** Whether its values are primitives, which `new` would box. */
export function isPrimitiveType(type: unknown): boolean {
  return type === String || type === Number || type === Boolean || type === BigInt;
}

/** How text becomes an object of a user's class: a constant of that name, `parse`, `valueOf`, or `new`. */
export function parserOf(type: Class): (text: string) => unknown {
  const statics = type as unknown as Record<string, unknown>;
  return (text) => {
    if (Object.hasOwn(type, text) && statics[text] instanceof type) return statics[text];
    const method = statics.parse ?? (Object.getOwnPropertyDescriptor(type, 'valueOf')?.value as unknown);
    return typeof method === 'function'
      ? Reflect.apply(method, type, [text])
      : Reflect.construct(type, [text]);
  };
}
