import { KeelsonError } from 'keelson';
import type {
  MBeanAttributeInfo,
  MBeanDescription,
  MBeanInfo,
  MBeanOperationInfo,
  MBeanType,
} from 'keelson/api';

/** What a bean exposes. No getter is called to find that out. */
export function describeBean(bean: object, given: MBeanDescription = {}): MBeanInfo {
  const members = membersOf(bean);
  const isListed = given.attributes !== undefined || given.operations !== undefined;
  const namesOf = (listed: object | undefined, methods: boolean): string[] => {
    const suits = (name: string): boolean =>
      members.has(name) && (typeof members.get(name)!.value === 'function') === methods;
    if (!isListed) return [...members.keys()].filter((name) => suits(name) && !name.startsWith('_'));
    const missing = Object.keys(listed ?? {}).find((name) => !suits(name));
    if (missing === undefined) return Object.keys(listed ?? {});
    throw new KeelsonError(
      'MBEAN_INVALID',
      `The description lists ${missing}, but the bean has no such ${methods ? 'method' : 'field or accessor'}.`,
    );
  };

  const attribute = (name: string): MBeanAttributeInfo => {
    const member = members.get(name)!;
    const writable = !isListed && (member.writable ?? member.set !== undefined);
    return { description: '', type: typeOf(member.value), writable, ...given.attributes?.[name] };
  };
  const operation = (name: string): MBeanOperationInfo => {
    const { length } = members.get(name)!.value as () => unknown;
    const parameters = Array.from({ length }, (_, index) => ({ name: `p${index + 1}` }));
    return { description: '', parameters, returns: 'unknown', ...given.operations?.[name] };
  };
  return {
    description: given.description ?? '',
    attributes: Object.fromEntries(namesOf(given.attributes, false).map((name) => [name, attribute(name)])),
    operations: Object.fromEntries(namesOf(given.operations, true).map((name) => [name, operation(name)])),
  };
}

export function typeOf(value: unknown): MBeanType {
  const type = typeof value;
  if (type === 'string' || type === 'number' || type === 'boolean') return type;
  return type === 'object' && value !== null ? type : 'unknown';
}

/** `value` as `type`. Text is converted, since a URL can carry nothing else. */
export function convert(value: unknown, type: MBeanType | undefined, subject: string): unknown {
  if (type === undefined || type === 'unknown' || typeOf(value) === type) return value;
  if (value === null && (type === 'string' || type === 'object')) return value;
  const parsed = typeof value === 'string' ? parse(value, type) : undefined;
  if (typeOf(parsed) === type) return parsed;
  throw new KeelsonError('ARGUMENT_INVALID', `${subject} must be of type ${type}.`);
}

function parse(text: string, type: MBeanType): unknown {
  if (type === 'number')
    return text.trim() !== '' && Number.isFinite(Number(text)) ? Number(text) : undefined;
  try {
    return JSON.parse(type === 'boolean' ? text.toLowerCase() : text);
  } catch {
    // The caller says what was expected.
    return undefined;
  }
}

function membersOf(bean: object): Map<string, PropertyDescriptor> {
  const members = new Map<string, PropertyDescriptor>();
  let holder: object | null = bean;
  for (; holder && holder !== Object.prototype; holder = Reflect.getPrototypeOf(holder)) {
    for (const [name, member] of Object.entries(Object.getOwnPropertyDescriptors(holder))) {
      if (name !== 'constructor' && !members.has(name)) members.set(name, member);
    }
  }
  return members;
}
