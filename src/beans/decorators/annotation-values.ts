import { type ServiceName, serviceNameOf } from '../../model/service-key.js';
import { simpleName } from '../metadata/annotations.js';
import { annotationIn } from '../metadata/decorated.js';
import { isRecord } from '../metadata/replace.js';
import { sameWord } from '../metadata/source.js';
import * as types from '../metadata/types.js';
import { type Annotation, compact, type ValueMetadata } from '../metadata/types.js';
import { toValue } from '../metadata/values.js';

export type Values = Annotation['values'];

/** The kernel's name for an annotation, which descriptors may write with JBoss's package. */
export function kernelName({ name }: Annotation): string {
  return name.startsWith('org.jboss.') ? simpleName(name) : name;
}

/** A list, whether it was written as one, as a lone item or not at all. */
export function listIn(value: unknown): unknown[] {
  return value === undefined ? [] : [value].flat();
}

/** The values of a nested annotation, an options object, or a lone value. */
export function valuesIn(item: unknown): Values {
  return annotationIn(item)?.values ?? (isRecord(item) ? item : { value: item });
}

/** Accepts Java's spelling too: `ControllerMode.ON_DEMAND`. What is not allowed is left for the checks. */
export function choiceIn<T extends string>(value: unknown, allowed: readonly T[]): T | undefined {
  if (typeof value !== 'string') return undefined;
  return allowed.find((option) => sameWord(option, simpleName(value))) ?? (value as T);
}

export function timingIn(values: Values): types.Timing {
  return { state: values.dependentState, whenRequired: values.whenRequired } as types.Timing;
}

/** An argument of a decorator: a value decorator (in a list with its annotations), a class, or itself. */
export function argumentValue(input: unknown): ValueMetadata {
  const annotations = listIn(input).flatMap((item) => annotationIn(item) ?? []);
  const described = annotations.flatMap((annotation) => annotationValue(annotation) ?? [])[0];
  if (described) return described;
  const isClass = typeof input === 'function' && input.prototype !== undefined;
  return isClass ? { kind: 'inject', type: input as types.Class } : toValue(input);
}

export function argumentValues(inputs: unknown): ValueMetadata[] {
  return listIn(inputs).map(argumentValue);
}

/** The value that an annotation describes, if it describes one. */
export function annotationValue(annotation: Annotation): ValueMetadata | undefined {
  const { values } = annotation;
  const { value } = values;
  const type = (values.type ?? values.clazz) as types.ClassRef | undefined;
  const name = kernelName(annotation);
  switch (name) {
    case 'Inject':
      return injection(values);
    case 'InjectService': {
      const key = serviceNameOf((values.key ?? value ?? values) as ServiceName);
      const option = choiceIn(values.option, types.INJECT_OPTIONS);
      return compact({ kind: 'service', key, filter: values.filter as string, option, ...timingIn(values) });
    }
    case 'ValueFactory':
      return compact({
        kind: 'value-factory',
        bean: values.bean as string,
        method: values.method as string,
        parameters: argumentValues(values.parameters ?? values.parameter),
        default: values.default === undefined ? undefined : argumentValue(values.default),
        ...timingIn(values),
      });
    case 'StringValue': {
      const { replace, trim } = values as Partial<types.TextValue>;
      return compact({
        kind: 'text',
        text: String((value as string | undefined) ?? ''),
        type,
        replace,
        trim,
      });
    }
    case 'NullValue':
      return { kind: 'literal', value: null };
    case 'ThisValue':
      return { kind: 'this' };
    case 'JavaBeanValue':
      return { kind: 'javabean', bean: { class: value as types.ClassRef } };
    case 'ListValue':
    case 'ArrayValue':
    case 'CollectionValue':
    case 'SetValue': {
      const options = compact({
        type,
        elementType: (values.elementType ?? values.elementClass) as types.TypeRef,
      });
      return { kind: name === 'SetValue' ? 'set' : 'list', ...options, elements: argumentValues(value) };
    }
    case 'MapValue': {
      const { keyType, valueType } = values as Partial<types.MapValue>;
      const pairs = (value === undefined ? [] : listIn('key' in values ? values : value)).map(valuesIn);
      return {
        kind: 'map',
        ...compact({ type, keyType, valueType }),
        entries: pairs.map((entry) => [argumentValue(entry.key), argumentValue(entry.value)]),
      };
    }
    // Java wraps each nested value: @Value(string=@StringValue("x")).
    case 'Value':
    case 'Parameter':
      return annotation.name === name ? undefined : argumentValue(Object.values(values));
    default:
      return undefined;
  }
}

function injection(values: Values): types.InjectValue {
  const { bean, property, qualifiers, byName, type } = values as Partial<types.InjectValue>;
  const { value } = values;
  const javaType = typeof type === 'string' ? /\bBY_(NAME|CLASS)$/.exec(type)?.[1] : undefined;
  const lone = typeof value === 'function' ? (value as types.Class) : undefined;
  return compact({
    kind: 'inject',
    bean: typeof value === 'string' ? value : bean,
    type: javaType ? undefined : (lone ?? type),
    byName: javaType === 'NAME' || byName,
    qualifiers,
    property,
    option: choiceIn(values.option, types.INJECT_OPTIONS),
    search: choiceIn(values.search, types.SEARCHES),
    fromContext: choiceIn(values.fromContext, types.CONTEXT_PARTS),
    ...timingIn(values),
  });
}
