import { type BeanMetadata, PHASES, type PropertyMetadata, type ValueMetadata } from './types.js';

/** `property` is the name of the property that the value is, or is inside of. */
export type ValueMapper = (value: ValueMetadata, property: string | undefined) => ValueMetadata;

/**
 * Passes every value of a bean through `map`, inner ones first, and shares whatever stays the same.
 * It enters javabeans, which are part of the bean, but not nested beans, which are not.
 */
export function mapValues<B extends BeanMetadata>(bean: B, map: ValueMapper, within?: string): B {
  let result: BeanMetadata = bean;
  if (bean.classLoader) result = withField(result, 'classLoader', mapValue(bean.classLoader, map, within));
  if (bean.construction) {
    const { factory, value } = bean.construction;
    let construction = mapCall(bean.construction, map, within);
    if (factory) construction = withField(construction, 'factory', mapValue(factory, map, within));
    if (value) construction = withField(construction, 'value', mapValue(value, map, within));
    result = withField(result, 'construction', construction);
  }
  result = mapProperties(result, map, within);
  if (bean.create ?? bean.start ?? bean.stop ?? bean.destroy) {
    for (const phase of PHASES)
      if (bean[phase]) result = withField(result, phase, mapCall(bean[phase], map, within));
  }
  const { installs, uninstalls, publishes } = bean;
  if (installs) result = withField(result, 'installs', mapList(installs, mapCall, map, within));
  if (uninstalls) result = withField(result, 'uninstalls', mapList(uninstalls, mapCall, map, within));
  if (publishes) result = withField(result, 'publishes', mapList(publishes, mapProperties, map, within));
  return result as B;
}

export function forEachValue(bean: BeanMetadata, visit: (value: ValueMetadata) => void): void {
  mapValues(bean, (value) => {
    visit(value);
    return value;
  });
}

/** Maps the values in one kind of item. These are no closures, as every bean is walked several times. */
type ItemMapper<T> = (item: T, map: ValueMapper, within: string | undefined) => T;

const mapValue: ItemMapper<ValueMetadata> = (value, map, within) => map(mapInner(value, map, within), within);

const mapProperty: ItemMapper<PropertyMetadata> = (item, map, within) =>
  item.value ? withField(item, 'value', mapValue(item.value, map, within ?? item.name)) : item;

const mapEntry: ItemMapper<[ValueMetadata, ValueMetadata]> = (entry, map, within) =>
  mapList(entry, mapValue, map, within) as typeof entry;

function mapProperties<T extends { properties?: PropertyMetadata[] }>(
  item: T,
  map: ValueMapper,
  within?: string,
): T {
  const { properties } = item;
  return properties ? withField(item, 'properties', mapList(properties, mapProperty, map, within)) : item;
}

function mapCall<T extends { parameters?: ValueMetadata[] }>(item: T, map: ValueMapper, within?: string): T {
  const { parameters } = item;
  return parameters ? withField(item, 'parameters', mapList(parameters, mapValue, map, within)) : item;
}

function mapInner(value: ValueMetadata, map: ValueMapper, within: string | undefined): ValueMetadata {
  // Hand-written metadata may have anything here, which the checks then refuse.
  switch (value?.kind) {
    case 'list':
    case 'set':
      return withField(value, 'elements', mapList(value.elements, mapValue, map, within));
    case 'map':
      return withField(value, 'entries', mapList(value.entries, mapEntry, map, within));
    case 'value-factory':
      return withField(
        mapCall(value, map, within),
        'default',
        value.default && mapValue(value.default, map, within),
      );
    case 'javabean':
      return withField(value, 'bean', mapValues(value.bean, map, within));
    default:
      return value;
  }
}

function withField<T extends object, K extends keyof T>(object: T, key: K, value: T[K]): T {
  return object[key] === value ? object : { ...object, [key]: value };
}

function mapList<T>(items: T[], mapItem: ItemMapper<T>, map: ValueMapper, within: string | undefined): T[] {
  let result = items;
  for (let index = 0; index < items.length; index++) {
    const mapped = mapItem(items[index]!, map, within);
    if (mapped === items[index]) continue;
    if (result === items) result = [...items];
    result[index] = mapped;
  }
  return result;
}
