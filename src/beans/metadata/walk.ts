import { type BeanMetadata, PHASES, type PropertyMetadata, type ValueMetadata } from './types.js';

/** `property` is the name of the property that the value is, or is inside of. */
export type ValueMapper = (value: ValueMetadata, property: string | undefined) => ValueMetadata;

/**
 * Passes every value of a bean through `map`, inner ones first, and shares whatever stays the same.
 * It enters javabeans, which are part of the bean, but not nested beans, which are not.
 */
export function mapValues<B extends BeanMetadata>(bean: B, map: ValueMapper, within?: string): B {
  const one = (value: ValueMetadata, property = within): ValueMetadata =>
    map(mapInner(value, map, property), property);
  const call = <T extends { parameters?: ValueMetadata[] }>(item: T): T =>
    item.parameters ? withField(item, 'parameters', mapList(item.parameters, one)) : item;
  const property = (item: PropertyMetadata): PropertyMetadata =>
    item.value ? withField(item, 'value', one(item.value, within ?? item.name)) : item;

  let result: BeanMetadata = bean;
  if (bean.classLoader) result = withField(result, 'classLoader', one(bean.classLoader));
  if (bean.construction) {
    let construction = call(bean.construction);
    if (construction.factory) construction = withField(construction, 'factory', one(construction.factory));
    if (construction.value) construction = withField(construction, 'value', one(construction.value));
    result = withField(result, 'construction', construction);
  }
  if (bean.properties) result = withField(result, 'properties', mapList(bean.properties, property));
  for (const phase of PHASES) if (bean[phase]) result = withField(result, phase, call(bean[phase]));
  if (bean.installs) result = withField(result, 'installs', mapList(bean.installs, call));
  if (bean.uninstalls) result = withField(result, 'uninstalls', mapList(bean.uninstalls, call));
  if (bean.publishes) {
    const publishes = mapList(bean.publishes, (item) =>
      item.properties ? withField(item, 'properties', mapList(item.properties, property)) : item,
    );
    result = withField(result, 'publishes', publishes);
  }
  return result as B;
}

export function forEachValue(bean: BeanMetadata, visit: (value: ValueMetadata) => void): void {
  mapValues(bean, (value) => {
    visit(value);
    return value;
  });
}

function mapInner(value: ValueMetadata, map: ValueMapper, property: string | undefined): ValueMetadata {
  const one = (inner: ValueMetadata): ValueMetadata => map(mapInner(inner, map, property), property);
  // Hand-written metadata may have anything here, which the checks then refuse.
  switch (value?.kind) {
    case 'list':
    case 'set':
      return withField(value, 'elements', mapList(value.elements, one));
    case 'map':
      return withField(
        value,
        'entries',
        mapList(value.entries, (entry) => mapList(entry, one) as typeof entry),
      );
    case 'value-factory': {
      const mapped = withField(value, 'parameters', value.parameters && mapList(value.parameters, one));
      return withField(mapped, 'default', value.default && one(value.default));
    }
    case 'javabean':
      return withField(value, 'bean', mapValues(value.bean, map, property));
    default:
      return value;
  }
}

function withField<T extends object, K extends keyof T>(object: T, key: K, value: T[K]): T {
  return object[key] === value ? object : { ...object, [key]: value };
}

function mapList<T>(items: T[], map: (item: T) => T): T[] {
  let result = items;
  for (let index = 0; index < items.length; index++) {
    const mapped = map(items[index]!);
    if (mapped === items[index]) continue;
    if (result === items) result = [...items];
    result[index] = mapped;
  }
  return result;
}
