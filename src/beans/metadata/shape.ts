import { quote } from '../../model/errors.js';
import { expected, mistake } from './source.js';
import { type BeanMetadata, PHASES } from './types.js';

const LISTS: readonly string[] = [
  ...[
    'aliases',
    'relatedClasses',
    'qualifiers',
    'annotations',
    'properties',
    'depends',
    'demands',
    'supplies',
  ],
  ...['installs', 'uninstalls', 'incallbacks', 'uncallbacks', 'publishes', 'advice', 'lifecycleCallbacks'],
];
const FIELDS: readonly string[] = [
  ...['name', 'class', 'mode', 'scope', 'accessMode', 'errorHandling', 'autowireCandidate', 'classLoader'],
  ...['construction', 'beanFactory', 'lazy', 'source', ...PHASES, ...LISTS],
];

/** The text that each item of a list must have: the item itself, or this field of it. */
const TEXT_OF_ITEM: Readonly<Record<string, string>> = {
  aliases: '',
  qualifiers: '',
  annotations: 'name',
  properties: 'name',
  depends: 'bean',
  demands: 'demand',
  supplies: 'supply',
  installs: 'method',
  uninstalls: 'method',
  advice: 'pointcut',
  lifecycleCallbacks: 'classes',
};

/** Refuses what no type checker has seen: metadata written by hand in JavaScript, or a builder's arguments. */
export function checkShape(bean: BeanMetadata): void {
  const refuse = (problem: string): never => {
    throw mistake('DESCRIPTOR_INVALID', bean, undefined, problem);
  };
  for (const field of Object.keys(bean)) {
    const content: unknown = bean[field as keyof BeanMetadata];
    if (!FIELDS.includes(field)) refuse(`unknown field ${quote(field)}.${expected(field, FIELDS)}`);
    if (content === undefined || !LISTS.includes(field)) continue;
    if (!Array.isArray(content)) return refuse(`expected ${field} to be an array.`);
    const key = TEXT_OF_ITEM[field];
    for (const item of key === undefined ? [] : (content as (Record<string, unknown> | undefined)[])) {
      const text = key ? item?.[key] : item;
      if (typeof text !== 'string' || text === '')
        refuse(`expected each of ${field} to ${key ? `have text as its ${quote(key)}` : 'be text'}.`);
    }
  }
}
