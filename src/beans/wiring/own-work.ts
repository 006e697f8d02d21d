import { KeelsonError } from '../../model/errors.js';
import { needAspects, weave } from '../aspects/weave.js';
import { classNamesOf } from '../classes/class-names.js';
import { findMethod, methodOf } from '../classes/members.js';
import { run, type Task } from '../classes/task.js';
import { applyAnnotations } from '../decorators/apply.js';
import { pathOf, qualify, scopeOf } from '../metadata/scopes.js';
import { type BeanState, makesProducts, type Phase, type ValueMetadata } from '../metadata/types.js';
import { Assembler } from './assembler.js';
import { type Bean, levelOf, type Undo } from './bean.js';
import { GenericBeanFactory, type ProductFactory } from './factory.js';
import { aliasesOf, keysOf } from './keys.js';
import { createLazyProxy } from './lazy.js';
import { checkSupplies, Needs, stateOfProperty } from './needs.js';
import { scopeKeyOf, viewOf } from './views.js';

/**
 * Does what a state means for the bean's own object, and gives a task only for what may have to wait.
 * Most states mean nothing to most beans, and a task costs more than the rest of such a step.
 */
export function ownWork(bean: Bean, state: BeanState, level: number): Task | undefined {
  if (state === 'PreInstall') return describe(bean, level);
  if (state === 'Instantiated') return instantiate(bean, level);
  const { metadata } = bean;
  if (state === 'Described' || metadata.lazy) return undefined;
  const hasProperties = metadata.properties && !makesProducts(metadata);
  return hasProperties ? configure(bean, state, level) : callOwnMethod(bean, state, level);
}

/** Loads the classes, applies the decorators and adds the dependencies that follow from them. */
function describe(bean: Bean, level: number): Task | undefined {
  const { classLoader } = bean.declared;
  bean.onLeave(level, forgetDescription);
  // Without a loader of its own, its classes were loaded with the deployment's.
  return classLoader ? describeWithLoader(bean, level, classLoader) : describeClass(bean, level);
}

function* describeWithLoader(bean: Bean, level: number, classLoader: ValueMetadata): Task {
  const loader = yield* new Assembler(bean).evaluate(classLoader);
  if (loader) bean.classes = bean.classes.child(loader);
  yield bean.classes.load(classNamesOf([bean.declared]));
  yield* describeClass(bean, level) ?? [];
}

function describeClass(bean: Bean, level: number): Task | undefined {
  const { declared, container, environment } = bean;
  const { construction } = declared;
  const isMadeElsewhere = construction?.value ?? construction?.factory ?? construction?.factoryClass;
  if (declared.class !== undefined) {
    bean.type = isMadeElsewhere
      ? bean.classes.find(declared.class)
      : bean.requireClass(declared.class, declared);
  }
  bean.metadata = applyAnnotations(declared, bean.type, container.replace, environment.adapt);
  if (bean.metadata !== declared) return describeAnnotated(bean, level);
  addNeedsAndKeys(bean);
  return undefined;
}

function* describeAnnotated(bean: Bean, level: number): Task {
  const { context, container } = bean;
  if (pathOf(scopeOf(bean.metadata.annotations ?? [])).join('') !== bean.path.join('')) {
    const problem =
      'its class has a scope, but is loaded too late for that. Repeat the annotation in the descriptor.';
    throw bean.mistake('DESCRIPTOR_INVALID', bean.declared, problem);
  }
  yield bean.classes.load(classNamesOf([bean.metadata]));
  for (const alias of aliasesOf(bean).map((name) => qualify(bean.path, name))) {
    if (alias === context.name || context.aliases.includes(alias)) continue;
    container.controller.addAlias(context, alias);
    bean.onLeave(level, () => container.controller.removeAlias(alias));
  }
  addNeedsAndKeys(bean);
}

function addNeedsAndKeys(bean: Bean): void {
  checkSupplies(bean);
  const needs = (bean.needs = new Needs(bean, false));
  needs.addAll();
  needAspects(bean, needs);
  bean.container.controller.setProvides(bean.context, keysOf(bean));
}

function forgetDescription(bean: Bean): void {
  const { declared, container, environment } = bean;
  bean.needs?.remove();
  container.repository.removeScope(scopeKeyOf(bean));
  bean.needs = bean.type = bean.aspects = undefined;
  bean.classes.release();
  bean.classes = environment.classes;
  if (!declared.classLoader) return;
  // Nothing may keep the classes of a loader that is going.
  bean.metadata = applyAnnotations(declared, undefined, container.replace, environment.adapt);
  container.controller.setProvides(bean.context, keysOf(bean));
}

function* instantiate(bean: Bean, level: number): Task {
  const { metadata } = bean;
  bean.onLeave(level, forgetObject);
  if (metadata.lazy) {
    bean.object = createLazyProxy(bean);
  } else if (makesProducts(metadata)) {
    bean.object = createFactory(bean);
  } else {
    bean.object = yield* new Assembler(bean).instantiate(metadata);
    const unweave = weave(bean, bean.object);
    if (unweave) bean.onLeave(level, unweave);
    if (metadata.advice) checkAdvice(bean);
  }
  const isAsDeclared =
    !metadata.lazy && bean.type && Object.getPrototypeOf(bean.object) === bean.type.prototype;
  if (!isAsDeclared) provideActualType(bean, level);
}

function checkAdvice(bean: Bean): void {
  for (const advice of bean.metadata.advice!) methodOf(bean.object, advice.method, bean.at(advice));
}

function provideActualType(bean: Bean, level: number): void {
  const { context, container } = bean;
  const declaredKeys = context.provides;
  container.controller.setProvides(context, keysOf(bean));
  bean.onLeave(level, () => container.controller.setProvides(context, declaredKeys));
}

function forgetObject(bean: Bean): void {
  bean.object = bean.produce = undefined;
  for (const property of bean.metadata.properties ?? []) bean.notes?.delete(property);
}

function createFactory(bean: Bean): unknown {
  const { factoryClass = GenericBeanFactory } = bean.metadata.beanFactory ?? {};
  const own = (): Task<unknown> => {
    if (bean.produce === own && bean.level >= levelOf('Configured')) return produce(bean);
    throw new KeelsonError(
      'BEAN_UNAVAILABLE',
      `The factory ${bean.label} is undeployed, or waits for something.`,
    );
  };
  bean.produce = own;
  const standard: ProductFactory = { createBean: () => run(own()) };
  return Reflect.construct(bean.requireClass(factoryClass, undefined), [standard]);
}

function* produce(bean: Bean): Task<unknown> {
  const { metadata } = bean;
  const assembler = new Assembler(bean);
  const product = (assembler.self = yield* assembler.instantiate(metadata));
  weave(bean, product);
  for (const property of metadata.properties ?? []) yield* assembler.configure(product, metadata, property);
  yield* assembler.callPhase(product, 'create', metadata.create) ?? [];
  yield* assembler.callPhase(product, 'start', metadata.start) ?? [];
  return product;
}

function* configure(bean: Bean, state: BeanState, level: number): Task {
  const { metadata, object } = bean;
  for (const property of metadata.properties!) {
    if (stateOfProperty(property) !== state) continue;
    yield* new Assembler(bean, object).configure(object, metadata, property, level);
  }
  yield* callOwnMethod(bean, state, level) ?? [];
}

function callOwnMethod(bean: Bean, state: BeanState, level: number): Task | undefined {
  if (state === 'Installed') return undefined;
  let call: Task | undefined;
  let undo: Undo;
  if (state === 'Configured') {
    const set = findMethod(bean.object, 'setKernelControllerContext');
    call = set && giveContext(bean, set);
    undo = takeContext;
  } else {
    call = phaseOf(bean, state === 'Create' ? 'create' : 'start');
    undo = state === 'Create' ? destroy : stop;
  }
  if (call) return undoneBy(call, bean, level, undo);
  bean.onLeave(level, undo);
  return undefined;
}

function* undoneBy(call: Task, bean: Bean, level: number, undo: Undo): Task {
  yield* call;
  bean.onLeave(level, undo);
}

function* giveContext(bean: Bean, set: (context: unknown) => unknown): Task {
  yield set(viewOf(bean));
}

const takeContext: Undo = (bean) => findMethod(bean.object, 'unsetKernelControllerContext')?.(viewOf(bean));
const destroy: Undo = (bean) => runIfAny(phaseOf(bean, 'destroy'));
const stop: Undo = (bean) => runIfAny(phaseOf(bean, 'stop'));

const runIfAny = (task: Task | undefined): unknown => task && run(task);

function phaseOf(bean: Bean, phase: Phase): Task | undefined {
  const { metadata, object } = bean;
  const call = makesProducts(metadata) ? undefined : metadata[phase];
  return new Assembler(bean, object).callPhase(object, phase, call);
}
