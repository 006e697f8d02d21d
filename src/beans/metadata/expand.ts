import { MAX_NESTING } from '../../model/limits.js';
import { checkBean } from './check.js';
import { scopeAnnotations } from './scopes.js';
import { checkShape } from './shape.js';
import { mistake } from './source.js';
import type { BeanDefaults, BeanMetadata, DeploymentMetadata, NamedBean, ValueMetadata } from './types.js';
import { makesProducts, PHASES } from './types.js';
import { mapValues } from './walk.js';

/**
 * The checked beans that a deployment comes to: nested ones made separate, and its defaults applied.
 * Each can be deployed by itself.
 */
export function expandDeployment(deployment: DeploymentMetadata): NamedBean[] {
  const beans: NamedBean[] = [];
  const defaults: BeanDefaults = { ...deployment, classLoader: undefined };
  const loader = deployment.classLoader;
  if (loader?.kind === 'bean') {
    // A loader, and what is nested in it, cannot be loaded by itself.
    const name = loader.bean.name ?? `${deployment.name ?? deployment.beans[0]?.name}$classloader`;
    add({ ...loader.bean, name }, defaults, beans, 0);
    defaults.classLoader = { kind: 'inject', bean: name, source: loader.source };
  } else {
    defaults.classLoader = loader;
  }
  const loaderName = loader?.kind === 'inject' ? loader.bean : undefined;
  for (const bean of deployment.beans) {
    if (typeof bean.name !== 'string' || bean.name === '') {
      throw mistake('DESCRIPTOR_INVALID', {}, bean.source, 'a bean that is not nested needs a name.');
    }
    const isLoader =
      loaderName !== undefined && (bean.name === loaderName || bean.aliases?.includes(loaderName));
    add(bean as NamedBean, isLoader ? { ...defaults, classLoader: undefined } : defaults, beans, 0);
  }
  return beans;
}

function add(declared: NamedBean, defaults: BeanDefaults, beans: NamedBean[], depth: number): void {
  if (depth > MAX_NESTING) {
    throw mistake('DESCRIPTOR_INVALID', {}, declared.source, `beans are nested over ${MAX_NESTING} deep.`);
  }
  checkShape(declared);
  let count = 0;
  const lift = (value: ValueMetadata, property: string | undefined): ValueMetadata => {
    if (value?.kind !== 'bean') return value;
    const name = value.bean.name ?? `${declared.name}${property ? `$${property}` : ''}#${++count}`;
    const nested = { ...value.bean, name };
    if (value.bean.name === undefined) {
      // A generated name is unique only within the outer bean's scope.
      nested.annotations = [...scopeAnnotations(declared.annotations), ...(nested.annotations ?? [])];
    }
    add(nested, defaults, beans, depth + 1);
    return { kind: 'inject', bean: name, source: value.source };
  };
  const bean = mapValues(withDefaults(declared, defaults), lift);
  checkBean(bean);
  beans.push(bean);
}

function withDefaults(bean: NamedBean, defaults: BeanDefaults): NamedBean {
  const { mode, classLoader, annotations, create, start, stop, destroy } = defaults;
  if (!(mode ?? classLoader ?? annotations ?? create ?? start ?? stop ?? destroy)) return bean;
  const changes: BeanMetadata = {};
  if (mode && !bean.mode && !bean.lazy) changes.mode = mode;
  if (classLoader && !bean.classLoader) changes.classLoader = classLoader;
  if (annotations) changes.annotations = [...annotations, ...(bean.annotations ?? [])];
  for (const phase of PHASES) {
    if (bean.lazy || (makesProducts(bean) && (phase === 'stop' || phase === 'destroy'))) continue;
    if (defaults[phase] && !bean[phase]) changes[phase] = defaults[phase];
  }
  return Object.keys(changes).length === 0 ? bean : { ...bean, ...changes };
}
