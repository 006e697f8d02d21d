import { messageOf, quote } from '../../model/errors.js';
import { builtInType, parserOf } from '../classes/convert.js';
import { classOf } from '../metadata/decorated.js';
import type { Located, TextValue, TypeRef } from '../metadata/types.js';
import type { Bean } from './bean.js';

/** The type that text for a property should get, going by the value that it has now. */
export function typeOfPresent(present: unknown): TypeRef | undefined {
  const type = classOf(present);
  if (!type || builtInType(type)) return type;
  return 'parse' in type || Object.hasOwn(type, 'valueOf') || Object.values(type).includes(present)
    ? type
    : undefined;
}

export function evaluateText(bean: Bean, value: TextValue, type: TypeRef | undefined): unknown {
  const text = value.trim === false ? value.text : value.text.trim();
  return convert(
    bean,
    value.replace === false ? text : bean.container.replace(text),
    value.type ?? type,
    value,
  );
}

export function convert(bean: Bean, text: string, type: TypeRef | undefined, at: Located): unknown {
  if (type === undefined) return text;
  if (typeof type === 'string' && type.endsWith('[]')) {
    const items = builtInType(Array)!.parse(text) as string[];
    return items.map((item) => convert(bean, item, type.slice(0, -2), at));
  }
  const builtIn = builtInType(type);
  const parse = builtIn?.parse ?? parserOf(bean.requireClass(type, at));
  const problem = `expected ${builtIn?.expected ?? `a ${typeof type === 'string' ? type : type.name}`}, but found ${quote(text)}`;
  let result: unknown;
  try {
    result = parse(text);
  } catch (cause) {
    throw bean.mistake('BEAN_BAD_VALUE', at, `${problem}: ${messageOf(cause)}`, { cause });
  }
  if (result !== undefined) return result;
  const advice = text.includes('${') ? ' No property of that name is set.' : '';
  throw bean.mistake('BEAN_BAD_VALUE', at, `${problem}.${advice}`);
}
