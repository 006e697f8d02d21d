import type { Actions, Context } from '../../kernel/context.js';
import { KeelsonError } from '../../model/errors.js';
import { needAspects, runLifecycleCallbacks, weave } from '../aspects/weave.js';
import { classNamesOf } from '../classes/class-space.js';
import { findMethod, methodOf } from '../classes/members.js';
import { run, type Task } from '../classes/task.js';
import { applyAnnotations } from '../decorators/apply.js';
import { pathOf, qualify, scopeOf } from '../metadata/scopes.js';
import { type BeanState, type InstallMetadata, makesProducts, type Phase } from '../metadata/types.js';
import { Assembler } from './assembler.js';
import { type Bean, levelOf } from './bean.js';
import { offer, startCallback } from './callbacks.js';
import { GenericBeanFactory, objectOf, type ProductFactory } from './factory.js';
import { aliasesOf, keysOf } from './keys.js';
import { createLazyProxy } from './lazy.js';
import { checkSupplies, Needs, stateOfProperty } from './needs.js';
import { publish } from './services.js';
import { scopeKeyOf, viewOf } from './views.js';

/** What a bean does in each state. Every piece of work records its own undoing. */
export const BEAN_ACTIONS: Actions = {
  enter: (state, context) => run(enter(context.target as Bean, state as BeanState)),
  leave: (state, context) => run(leave(context.target as Bean, levelOf(state as BeanState))),
  changed(context: Context): void {
    if (context.presence !== 'gone') return;
    const bean = context.target as Bean;
    bean.container.aspects.delete(bean);
    for (const ancestor of ancestorsOf(bean)) bean.container.below.delete(ancestor, bean);
  },
};

export function ancestorsOf({ path }: Bean): string[] {
  return path.map((_, length) => path.slice(0, length).join(''));
}

function* enter(bean: Bean, state: BeanState): Task {
  const level = levelOf(state);
  try {
    yield* ownWork(bean, state, level);
    bean.level = level;
    const { metadata } = bean;
    if (metadata.installs ?? metadata.uninstalls) yield* runInstalls(bean, state, level);
    if (bean.aspects) yield* runLifecycleCallbacks(bean, state);
    // Uncallbacks first, so that whatever an incallback was told of is taken back if a later one is refused.
    for (const callbacks of [metadata.uncallbacks, metadata.incallbacks]) {
      for (const callback of callbacks ?? []) {
        if ((callback.whenRequired ?? 'Installed') !== state) continue;
        yield startCallback(bean, callback, level, callbacks === metadata.incallbacks);
      }
    }
    if (state === 'Installed' && metadata.publishes) yield* publishAll(bean);
  } catch (error) {
    yield* undo(bean, level);
    throw error;
  }
  yield offer(bean, level, true);
}

function* leave(bean: Bean, level: number): Task {
  yield offer(bean, level, false);
  yield* undo(bean, level);
}

function* undo(bean: Bean, level: number): Task {
  for (let next = bean.undos[level]?.pop(); next; next = bean.undos[level]?.pop()) {
    try {
      yield next();
    } catch (error) {
      bean.report(error);
    }
  }
  bean.level = level - 1;
}

function* ownWork(bean: Bean, state: BeanState, level: number): Task {
  if (state === 'PreInstall') return yield* describe(bean, level);
  if (state === 'Instantiated') return yield* instantiate(bean, level);
  const { metadata, object } = bean;
  if (state === 'Described' || metadata.lazy) return;
  const assembler = new Assembler(bean, object);
  const own = makesProducts(metadata) ? undefined : metadata;
  for (const property of own?.properties ?? []) {
    if (stateOfProperty(property) === state) yield* assembler.configure(object, metadata, property, level);
  }
  if (state === 'Configured') {
    yield findMethod(object, 'setKernelControllerContext')?.(viewOf(bean));
    const unset = findMethod(object, 'unsetKernelControllerContext');
    if (unset) bean.onLeave(level, () => unset(viewOf(bean)));
  } else if (state !== 'Installed') {
    const [up, down]: [Phase, Phase] = state === 'Create' ? ['create', 'destroy'] : ['start', 'stop'];
    yield* assembler.callPhase(object, up, own?.[up]);
    bean.onLeave(level, () => run(assembler.callPhase(object, down, own?.[down])));
  }
}

/** Loads the classes, applies the decorators and adds the dependencies that follow from them. */
function* describe(bean: Bean, level: number): Task {
  const { declared, container, context, environment } = bean;
  const { controller } = container;
  const needs = new Needs(bean, false);
  bean.onLeave(level, () => {
    needs.remove();
    container.repository.removeScope(scopeKeyOf(bean));
    bean.type = bean.aspects = undefined;
    bean.classes.release();
    bean.classes = environment.classes;
    if (!declared.classLoader) return;
    // Nothing may keep the classes of a loader that is going.
    bean.metadata = applyAnnotations(declared, undefined, container.replace, environment.adapt);
    controller.setProvides(context, keysOf(bean));
  });
  const loader = declared.classLoader && (yield* new Assembler(bean).evaluate(declared.classLoader));
  if (loader) bean.classes = bean.classes.child(loader);
  yield bean.classes.load(classNamesOf(declared));
  const { construction } = declared;
  const isMadeElsewhere = construction?.value ?? construction?.factory ?? construction?.factoryClass;
  if (declared.class !== undefined) {
    bean.type = isMadeElsewhere
      ? bean.classes.find(declared.class)
      : bean.requireClass(declared.class, declared);
  }
  bean.metadata = applyAnnotations(declared, bean.type, container.replace, environment.adapt);
  if (bean.metadata !== declared) {
    if (pathOf(scopeOf(bean.metadata.annotations ?? [])).join('') !== bean.path.join('')) {
      const problem =
        'its class has a scope, but is loaded too late for that. Repeat the annotation in the descriptor.';
      throw bean.mistake('DESCRIPTOR_INVALID', declared, problem);
    }
    yield bean.classes.load(classNamesOf(bean.metadata));
    for (const alias of aliasesOf(bean).map((name) => qualify(bean.path, name))) {
      if (alias === context.name || context.aliases.includes(alias)) continue;
      controller.addAlias(context, alias);
      bean.onLeave(level, () => controller.removeAlias(alias));
    }
  }
  checkSupplies(bean);
  needs.addAll();
  needAspects(bean, needs);
  controller.setProvides(context, keysOf(bean));
}

function* instantiate(bean: Bean, level: number): Task {
  const { metadata, context, container } = bean;
  const declaredKeys = context.provides;
  bean.onLeave(level, () => {
    bean.object = bean.produce = undefined;
    for (const property of metadata.properties ?? []) bean.notes?.delete(property);
    if (context.provides !== declaredKeys) container.controller.setProvides(context, declaredKeys);
  });
  if (metadata.lazy) {
    bean.object = createLazyProxy(bean);
  } else if (makesProducts(metadata)) {
    bean.object = createFactory(bean);
  } else {
    bean.object = yield* new Assembler(bean).instantiate(metadata);
    const unweave = weave(bean, bean.object);
    if (unweave) bean.onLeave(level, unweave);
    for (const advice of metadata.advice ?? []) methodOf(bean.object, advice.method, bean.at(advice));
  }
  const isAsDeclared =
    !metadata.lazy && bean.type && Object.getPrototypeOf(bean.object) === bean.type.prototype;
  if (!isAsDeclared) container.controller.setProvides(context, keysOf(bean));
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
  yield* assembler.callPhase(product, 'create', metadata.create);
  yield* assembler.callPhase(product, 'start', metadata.start);
  return product;
}

function* runInstalls(bean: Bean, state: BeanState, level: number): Task {
  const due = (items: InstallMetadata[] = []): InstallMetadata[] =>
    items.filter(({ whenRequired = 'Installed' }) => whenRequired === state);
  const uninstalls = due(bean.metadata.uninstalls);
  let done = 0;
  try {
    for (const install of due(bean.metadata.installs)) {
      yield* callInstall(bean, install);
      done++;
    }
    done = uninstalls.length;
  } finally {
    // After a failure, as many uninstalls run as installs had succeeded.
    for (const item of uninstalls.slice(0, done)) bean.onLeave(level, () => run(callInstall(bean, item)));
  }
}

function* callInstall(bean: Bean, item: InstallMetadata): Task {
  const other = bean.held(item);
  const method = methodOf(other ? yield* objectOf(other) : bean.object, item.method, bean.at(item));
  yield method(...(yield* new Assembler(bean, bean.object).evaluateAll(item.parameters)));
}

function* publishAll(bean: Bean): Task {
  const assembler = new Assembler(bean, bean.object);
  for (const item of bean.metadata.publishes!) {
    const entries: [string, unknown][] = [];
    for (const { name, value, type } of item.properties ?? []) {
      if (value)
        entries.push([
          name,
          yield* assembler.evaluate(value, type ?? (name === 'service.ranking' ? 'int' : undefined)),
        ]);
    }
    publish(bean, item, yield* objectOf(bean.context), Object.fromEntries(entries));
  }
}
