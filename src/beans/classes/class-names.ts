import type { BeanMetadata, TypeRef, ValueMetadata } from '../metadata/types.js';
import { forEachValue } from '../metadata/walk.js';

type Typed = Partial<Record<'type' | 'elementType' | 'keyType' | 'valueType', TypeRef>>;

/** Every class name that these beans mention. */
export function classNamesOf(beans: readonly BeanMetadata[]): string[] {
  const names = new Set<string>();
  const add = (reference: TypeRef | undefined): void => {
    if (typeof reference === 'string') names.add(reference.replace(/\[\]$/, ''));
  };
  const addType = ({ type }: Typed): void => add(type);
  const addOwn = (owner: BeanMetadata): void => {
    add(owner.class);
    add(owner.construction?.factoryClass);
    owner.properties?.forEach(addType);
  };
  const addValue = (value: ValueMetadata): void => {
    if (value.kind === 'javabean') addOwn(value.bean);
    const { type, elementType, keyType, valueType } = value as Typed;
    add(type);
    add(elementType);
    add(keyType);
    add(valueType);
  };
  for (const bean of beans) {
    addOwn(bean);
    add(bean.beanFactory?.factoryClass);
    bean.relatedClasses?.forEach(add);
    bean.incallbacks?.forEach(addType);
    bean.uncallbacks?.forEach(addType);
    bean.supplies?.forEach(addType);
    bean.publishes?.forEach(addOwn);
    bean.demands?.forEach(({ transformer }) => {
      if (!['default', 'regexp', 'interval'].includes(transformer as string)) add(transformer);
    });
    forEachValue(bean, addValue);
  }
  return [...names];
}
