import { headerError, unescapeValue, type Clause, type RawAttribute } from './clauses.js';
import { quote } from './errors.js';
import { parseDecimal } from './filter.js';
import { Version } from './version.js';

type Scalar = string | number | bigint | Version;
export type AttributeValue = Scalar | readonly Scalar[];
export type Attributes = Readonly<Record<string, AttributeValue>>;

/** A clause's attributes, each converted to its declared type (`size:Long=2`). */
export function typedAttributes(clause: Clause): Record<string, AttributeValue> {
  return Object.fromEntries([...clause.attributes].map(([key, raw]) => [key, convert(key, raw)]));
}

export function attributeText(clause: Clause, key: string): string | undefined {
  const raw = clause.attributes.get(key);
  return raw && unescapeValue(raw.escaped);
}

function convert(key: string, { escaped, type = 'String' }: RawAttribute): AttributeValue {
  const list = /^List(?:<(.*)>)?$/.exec(type.replace(/\s/g, ''));
  if (!list) return converterFor(key, type)(unescapeValue(escaped));
  const convertItem = converterFor(key, list[1] ?? 'String');
  const items = escaped.match(/(?:\\.?|[^\\,])+/gs) ?? [];
  return items.map((item) => convertItem(unescapeValue(item.trim())));
}

function converterFor(key: string, type: string): (text: string) => Scalar {
  const refuse = (text: string): never => {
    throw headerError(`the attribute ${key} is declared ${type}, but ${quote(text)} is not one.`);
  };
  switch (type) {
    case 'String':
      return (text) => text;
    case 'Version':
      return (text) => Version.tryParse(text) ?? refuse(text);
    case 'Long':
      return (text) => parseLong(text.trim()) ?? refuse(text);
    case 'Double':
      return (text) => {
        const number = parseDecimal(text.trim());
        return Number.isNaN(number) ? refuse(text) : number;
      };
    default:
      throw headerError(
        `the attribute ${key} has the unknown type ${quote(type)}. Use String, Version, Long, Double or List<…>.`,
      );
  }
}

function parseLong(text: string): number | bigint | undefined {
  if (!/^[+-]?\d+$/.test(text)) return undefined;
  if (Number.isSafeInteger(Number(text))) return Number(text);
  return BigInt.asIntN(64, BigInt(text)) === BigInt(text) ? BigInt(text) : undefined;
}
