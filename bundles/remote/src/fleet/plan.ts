// What the fleet wants, and how far it is. It is one document, so that a result, the halt that follows from it
// and the end of a turn are one write.
import { KeelsonError, Version } from 'keelson';
import { areTexts, isListOf } from '../announcement.js';

const FORMAT = 1;
/** Keeps the document small where runtimes come and go. One that is forgotten applies the package again. */
const MAX_RESULTS = 1000;

export interface Identity {
  readonly name: string;
  readonly home: string;
}

export interface Result extends Identity {
  readonly state: 'applied' | 'failed' | 'lost';
  readonly error?: string | undefined;
}

export interface Release {
  /** Also the name of its archive in the object store. */
  readonly id: string;
  readonly name: string;
  readonly version: string;
  results: Result[];
}

export interface Plan {
  /** `fallback` is the last release that did not halt. */
  packages: { wanted: Release; fallback?: Release | undefined }[];
  /** The one runtime that may be applying a release. */
  turn?: (Identity & { readonly instance: string; readonly release: string }) | undefined;
}

export const isSame = (left: Identity, right: Identity): boolean =>
  left.home === right.home && left.name === right.name;

export const isHalted = ({ results }: Release): boolean => results.some(({ state }) => state !== 'applied');

export const releasesOf = ({ packages }: Plan): Release[] =>
  packages.flatMap(({ wanted, fallback }) => (fallback ? [wanted, fallback] : [wanted]));

/** A package keeps its place in the order, so a new runtime gets packages in the order of their first release. */
export function want(plan: Plan, release: Release): void {
  const entry = plan.packages.find(({ wanted }) => wanted.name === release.name);
  if (!entry) return void plan.packages.push({ wanted: release });
  if (entry.wanted.results.length > 0 && !isHalted(entry.wanted)) entry.fallback = entry.wanted;
  entry.wanted = release;
}

/** The next release that a runtime should apply. `installed` gives the version that it has of a package. */
export function dueFor(
  plan: Plan,
  runtime: Identity,
  installed: (name: string) => Version | undefined,
): Release | undefined {
  const resultIn = ({ results }: Release): Result | undefined =>
    results.find((each) => isSame(each, runtime));
  for (const { wanted, fallback } of plan.packages) {
    if (!isHalted(wanted) && !resultIn(wanted)) return wanted;
    if (!fallback || isHalted(fallback) || resultIn(fallback) || resultIn(wanted)?.state === 'applied')
      continue;
    if ((installed(fallback.name)?.compareTo(Version.parse(fallback.version)) ?? -1) < 0) return fallback;
  }
  return undefined;
}

/** Ends a runtime's turn, with its result. A late result replaces `lost`, and so can let a rollout go on. */
export function record(plan: Plan, id: string, instance: string, result: Result): void {
  if (plan.turn?.instance === instance) plan.turn = undefined;
  const release = releasesOf(plan).find((each) => each.id === id);
  if (!release) return;
  release.results = [...release.results.filter((each) => !isSame(each, result)), result].filter(
    ({ state }, index, all) => state !== 'applied' || index >= all.length - MAX_RESULTS,
  );
}

/** Ends the turn of a runtime that died in it. A package that took one down must not get to take the next. */
export function endLostTurn(plan: Plan, isGone: (instance: string) => boolean): boolean {
  if (!plan.turn || !isGone(plan.turn.instance)) return false;
  const { name, home, instance, release } = plan.turn;
  const error = 'It went away while it was applying the package.';
  record(plan, release, instance, { name, home, state: 'lost', error });
  return true;
}

export function writePlan(plan: Plan): string {
  return JSON.stringify({ ...plan, format: FORMAT });
}

export function readPlan(text: string, bucket: string): Plan {
  let plan: (Plan & { format?: number }) | undefined;
  try {
    plan = Object(JSON.parse(text)) as Plan;
  } catch {
    plan = undefined;
  }
  if (Number(plan?.format) > FORMAT)
    throw new KeelsonError(
      'DATA_TOO_NEW',
      `The plan in ${bucket} is from a newer Keelson. Upgrade this runtime.`,
    );
  const isRelease = (release: Release | undefined): boolean =>
    areTexts([release?.id, release?.name, release?.version]) &&
    isListOf(release!.results, ({ name, home, state }) => areTexts([name, home, state]));
  if (
    plan &&
    isListOf(plan.packages, ({ wanted, fallback }) => isRelease(wanted) && isRelease(fallback ?? wanted))
  )
    return plan;
  throw new KeelsonError(
    'DATA_DAMAGED',
    `The plan in ${bucket} is damaged. Delete its key "plan", and deploy again.`,
  );
}
