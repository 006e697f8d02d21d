import { messageOf } from '../model/errors.js';
import type { Binding, Context, Dependency, Lookup } from './context.js';

/** One unmet dependency. */
export interface Wait {
  readonly context: Context;
  readonly dependency: Dependency;
  /** The contexts that would meet it if they were up. */
  readonly on: readonly Context[];
  readonly text: string;
}

export interface RootCause {
  /** `idle`: its mode, or a request, keeps it down. `busy`: a step has not finished. */
  readonly kind: 'failed' | 'missing' | 'cycle' | 'idle' | 'busy';
  /** The context concerned; for a cycle, its members in order. */
  readonly contexts: readonly Context[];
  readonly text: string;
  /** What a failed step threw. */
  readonly cause?: unknown;
}

export interface Explanation {
  /** Empty when nothing is wrong. */
  readonly text: string;
  readonly waits: readonly Wait[];
  readonly rootCauses: readonly RootCause[];
}

const MAX_LINES = 25;
// A diagnosis may search every name for a suggestion, so their number is bounded.
const MAX_DIAGNOSES = 100;

/** Walks from the incomplete ones among `contexts` through all that they wait for. */
export function explain(contexts: Iterable<Context>, lookup: Lookup): Explanation {
  const reached = new Set([...contexts].filter((context) => context.incomplete));
  const edges = new Map<Context, Context[]>();
  const waits: Wait[] = [];
  const rootCauses: RootCause[] = [];
  for (const context of reached) {
    const own = ownCause(context);
    if (own) {
      rootCauses.push(own);
      continue;
    }
    const next: Context[] = [];
    const missing = new Set<string>();
    for (const binding of context.bindings) {
      const wait = waitOf(binding, lookup, rootCauses.length < MAX_DIAGNOSES);
      if (!wait) continue;
      // One `depends` is needed for two states, and is still one cause.
      if (wait.on.length === 0) {
        const what = wait.dependency.describe();
        if (missing.has(what)) continue;
        missing.add(what);
      }
      waits.push(wait);
      if (wait.on.length === 0) rootCauses.push({ kind: 'missing', contexts: [context], text: wait.text });
      for (const target of wait.on) next.push(target);
    }
    for (const blocker of context.blockers ?? []) next.push(blocker.context);
    for (const target of next) reached.add(target);
    edges.set(context, next);
  }
  for (const cycle of cyclesIn(edges)) {
    const path = shorten([...cycle, cycle[0]!].map((member) => member.label)).join(' -> ');
    rootCauses.push({
      kind: 'cycle',
      contexts: cycle,
      text: `These wait for each other in a cycle: ${path}.`,
    });
  }
  return { text: render(waits, rootCauses), waits, rootCauses };
}

function ownCause(context: Context): RootCause | undefined {
  const { label, failure, state, mode } = context;
  const contexts = [context];
  if (failure) {
    const text = `${label} failed to enter ${failure.state}: ${messageOf(failure.cause)}`;
    return { kind: 'failed', contexts, text, cause: failure.cause };
  }
  if (context.busy)
    return { kind: 'busy', contexts, text: `${label} is in ${state}, with a step still running.` };
  if (context.incomplete || context.blockers) return undefined;
  const reason = mode === 'automatic' ? 'it was moved there' : `its mode is ${mode}`;
  return { kind: 'idle', contexts, text: `${label} rests in ${state}, because ${reason}.` };
}

function waitOf(binding: Binding, lookup: Lookup, diagnose: boolean): Wait | undefined {
  const { context, dependency, level } = binding;
  const { targetState, whenRequired } = dependency;
  if (level <= context.level || level > context.requiredLevel) return undefined;
  const candidates = [...new Set(dependency.candidates?.(lookup, context))];
  // Of what later states need, only what is missing outright is known to be a problem.
  if (binding.status !== 'unmet' && (candidates.length > 0 || dependency.resolve(lookup, context))) {
    return undefined;
  }
  const on = candidates.filter((candidate) => !candidate.hasReached(targetState));
  let text = `${context.label} is in ${context.state} and, to enter ${whenRequired}, waits for ${dependency.describe()}.`;
  if (on.length > 0) {
    const states = on.map(
      (target) =>
        `${target.label} is in ${target.state}, not ${target.states.nameOf(target.levelFor(targetState))}`,
    );
    text += ` But ${shorten(states).join('; ')}.`;
  } else {
    const diagnosis = diagnose ? dependency.diagnose?.(lookup, context) : undefined;
    if (diagnosis) text += ` ${diagnosis}`;
  }
  return { context, dependency, on, text };
}

/** Cycles that share no member, found depth first without recursion. */
function cyclesIn(edges: ReadonlyMap<Context, readonly Context[]>): Context[][] {
  const cycles: Context[][] = [];
  const seen = new Set<Context>();
  for (const start of edges.keys()) {
    if (seen.has(start)) continue;
    seen.add(start);
    const path = [{ context: start, next: 0, lastReported: -1 }];
    const positions = new Map([[start, 0]]);
    for (let top = path.at(-1); top; top = path.at(-1)) {
      const target = edges.get(top.context)?.[top.next++];
      if (!target) {
        positions.delete(path.pop()!.context);
      } else if (!seen.has(target)) {
        seen.add(target);
        positions.set(target, path.length);
        path.push({ context: target, next: 0, lastReported: top.lastReported });
      } else if ((positions.get(target) ?? -1) > top.lastReported) {
        const first = positions.get(target)!;
        cycles.push(path.slice(first).map((entry) => entry.context));
        for (let index = first; index < path.length; index++) path[index]!.lastReported = index;
      }
    }
  }
  return cycles;
}

function shorten(items: readonly string[]): readonly string[] {
  if (items.length <= MAX_LINES) return items;
  return [...items.slice(0, MAX_LINES - 2), `… ${items.length - MAX_LINES + 1} more …`, items.at(-1)!];
}

function render(waits: readonly Wait[], rootCauses: readonly RootCause[]): string {
  const section = (title: string, entries: readonly { text: string }[]): string[] =>
    entries.length === 0
      ? []
      : [title, ...shorten(entries.map(({ text }) => text)).map((line) => `  ${line}`)];
  const indirect = waits.filter((wait) => wait.on.length > 0);
  return [...section('Root causes:', rootCauses), ...section('Waiting as a result:', indirect)].join('\n');
}
