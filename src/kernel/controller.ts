import { KeelsonError, messageOf } from '../model/errors.js';
import { ANY_NAME, Binding, Context, NONE } from './context.js';
import type { ContextOptions, Dependency, Hold, Key, Lookup } from './context.js';
import { Directory } from './directory.js';
import { Engine, type ErrorReporter } from './engine.js';
import { explain, type Explanation } from './explain.js';

export interface ControllerOptions {
  /** Hears of errors thrown on the way down, which never stop an unwinding. Default: a process warning. */
  onError?: ErrorReporter | undefined;
}

/**
 * The dependency state machine. Each method that changes something runs every synchronous step that
 * follows before it returns, also when it is called from a step. `settle` waits for the asynchronous ones.
 */
export class Controller implements Lookup {
  readonly #directory = new Directory();
  readonly #engine: Engine;
  /** Passes an error to the `onError` option. */
  readonly report: ErrorReporter;

  constructor({ onError = warn }: ControllerOptions = {}) {
    this.report = (error, context, state) => {
      try {
        onError(error, context, state);
      } catch (reporterError) {
        warn(reporterError, context, state);
      }
    };
    this.#engine = new Engine(this.#directory, this.report);
  }

  get(name: string): Context | undefined {
    return this.#directory.get(name);
  }

  providersOf(key: Key): ReadonlySet<Context> {
    return this.#directory.providersOf(key);
  }

  names(): Iterable<string> {
    return this.#directory.names();
  }

  /** All contexts, or those of one owner, oldest first. */
  contexts(owner?: unknown): Context[] {
    return [...(owner === undefined ? this.#directory.all : this.#directory.ownedBy(owner))];
  }

  /** Adds a context and moves it as far as it can go. A failed step is kept in `failure`, not thrown. */
  install(options: ContextOptions): Context {
    const context = new Context(options);
    this.#directory.add(context);
    this.#engine.operate(() => {
      this.#engine.bindings.announce(context);
      this.#engine.schedule(context);
    }, context);
    return context;
  }

  /** Unwinds a context, its dependents first, and then forgets it. Its name is taken until then. */
  uninstall(context: Context): void {
    if (context.presence === 'gone') return;
    const { bindings } = this.#engine;
    context.presence = 'leaving';
    context.requiredLevel = 0;
    this.#engine.operate(() => bindings.lower(context, 0), context);
    if (!context.abrupt || !context.holders?.size) return;
    this.#engine.operate(() => {
      bindings.abandon(context);
      this.#engine.schedule(context);
    }, context);
  }

  /** Uninstalls these one after another, the last first. None of them climbs again in the meantime. */
  async uninstallAll(contexts: readonly Context[]): Promise<void> {
    const remaining = [...contexts];
    for (const context of remaining) context.requiredLevel = 0;
    while (remaining.length > 0) {
      await this.settle(() => {
        for (let context = remaining.pop(); context; context = remaining.pop()) {
          this.uninstall(context);
          if (context.presence !== 'gone') break;
        }
      });
    }
  }

  /** Sets the state that a context heads for, up or down. A failed context gets another try. */
  change(context: Context, state: string): void {
    const level = context.states.levelOf(state);
    if (context.presence !== 'present' || (context.mode === 'disabled' && level > 0)) {
      const reason = context.presence === 'present' ? 'its mode is Disabled' : 'it has been uninstalled';
      throw new KeelsonError('KERNEL_CANNOT_CHANGE', `Cannot move ${context.label} to ${state}: ${reason}.`);
    }
    context.failure = undefined;
    context.requiredLevel = level;
    this.#engine.operate(() => {
      if (level < context.level + (context.busy ? 1 : 0)) this.#engine.bindings.lower(context, level);
      else this.#engine.schedule(context);
    }, context);
  }

  /** Takes a context down to `state`, dependents first, and lets it climb again. */
  restart(context: Context, state: string): void {
    const level = context.states.levelOf(state);
    this.#engine.operate(() => this.#engine.bindings.lower(context, level), context);
  }

  /** Says that whatever `key` stands for has changed, so that the dependencies on it are asked again. */
  signal(key: Key, changed?: Context): void {
    const { bindings } = this.#engine;
    if (bindings.isWatched(key)) this.#engine.operate(() => bindings.signal(key, changed));
  }

  /** Adds a dependency. One for a state that is already entered counts from the next climb. */
  addDependency(context: Context, dependency: Dependency): Hold {
    const binding = new Binding(context, dependency);
    if (context.presence !== 'gone') context.bindings.push(binding);
    return binding;
  }

  removeDependency(context: Context, dependencies: Dependency | readonly Dependency[]): void {
    const removed = new Set([dependencies].flat());
    const active = context.bindings.filter(
      ({ dependency, status }) => status !== 'idle' && removed.has(dependency),
    );
    context.bindings = context.bindings.filter(({ dependency }) => !removed.has(dependency));
    if (active.length === 0) return;
    this.#engine.operate(() => {
      for (const binding of active) this.#engine.bindings.release(binding);
      this.#engine.schedule(context);
    });
  }

  /** Replaces the keys that a context provides. */
  setProvides(context: Context, keys: readonly Key[]): void {
    if (context.presence === 'gone' || keys === context.provides) return;
    const changed = [...context.provides, ...keys];
    this.#directory.setProvides(context, keys);
    if (!changed.some((key) => this.#engine.bindings.isWatched(key))) return;
    this.#engine.operate(() => {
      for (const key of changed) this.#engine.bindings.signal(key, context);
    });
  }

  addAlias(context: Context, alias: string): void {
    if (context.presence === 'gone') return;
    this.#directory.addAlias(context, alias);
    this.signal(alias, context);
    this.signal(ANY_NAME, context);
  }

  /** Removes an alias. Whatever found the context by it falls back. */
  removeAlias(alias: string): void {
    const context = this.get(alias);
    if (!context?.aliases.includes(alias)) return;
    this.#directory.removeAlias(context, alias);
    this.#engine.operate(() => {
      for (const { context: holder, dependency, level } of context.holders ?? NONE) {
        if (dependency.keys.includes(alias)) this.#engine.bindings.lower(holder, level - 1);
      }
    });
  }

  /** Makes several changes, and only then moves the contexts: together, lowest states first. */
  batch(changes: () => void): void {
    this.#engine.batch(changes);
  }

  /**
   * Calls `work`, which makes changes synchronously, and waits until all that they set off is at rest.
   * A step may await this: it never waits for the calling step, nor for one that is waiting for the caller.
   */
  settle<T>(work: () => T): Promise<T> {
    return this.#engine.settle(work);
  }

  /** Waits until these contexts, and whatever they set off from now on, are at rest. */
  rested(contexts: Iterable<Context>): Promise<void> {
    return this.settle(() =>
      this.batch(() => {
        for (const context of contexts) this.#engine.schedule(context);
      }),
    );
  }

  /**
   * Moves contexts that share a state list to `state`. All that can take one step do so before any takes the
   * next. Failed ones are left alone, and one that has to wait goes on by itself later.
   */
  async moveTogether(contexts: readonly Context[], state: string): Promise<void> {
    const states = contexts[0]?.states;
    if (!states) return;
    const goal = states.levelOf(state);
    const move = (level: number, isDue: (context: Context) => boolean): Promise<void> =>
      this.settle(() =>
        this.batch(() => {
          for (const context of contexts) {
            if (context.presence !== 'present' || context.failure || context.mode === 'disabled') continue;
            if (isDue(context)) this.change(context, states.nameOf(level));
          }
        }),
      );
    for (let level = states.top - 1; level >= goal; level--) {
      await move(level, (context) => context.requiredLevel > level);
    }
    for (let level = 1; level <= goal; level++) await move(level, (context) => context.requiredLevel < level);
  }

  /** Why these contexts (default: all) are not where they should be, down to the root causes. */
  explain(contexts: Iterable<Context> = this.#directory.all): Explanation {
    return explain(contexts, this.#directory);
  }
}

function warn(error: unknown, context: Context, state: string): void {
  process.emitWarning(`${context.label} threw at ${state}: ${messageOf(error)}`, 'KeelsonWarning');
}
