import { KeelsonError, ServiceTracker, type BundleContext } from 'keelson';
import { EventAdmin, type MonitoringJob, type MonitorListener, type StatusVariable } from 'keelson/api';
import { matchesGlob } from '../../shared/glob.js';
import type { Lease } from '../../shared/views.js';
import { checkVariable, splitPath, type Monitorables } from './monitorables.js';

const TOPIC = 'org/osgi/service/monitor';
const MAX_SECONDS = 2_000_000;

type OnChange = (path: string, variable: StatusVariable) => void;

/** Posts status variables to Event Admin: as they change, and for monitoring jobs. */
export class Jobs implements MonitorListener {
  readonly #context: BundleContext;
  readonly #monitorables: Monitorables;
  readonly #events: ServiceTracker<EventAdmin>;
  readonly #running = new Map<MonitoringJob, OnChange | undefined>();
  /** By pattern. The last one that matches a path decides. */
  readonly #switches = new Map<string, boolean>();

  constructor(context: BundleContext, monitorables: Monitorables) {
    this.#context = context;
    this.#monitorables = monitorables;
    this.#events = new ServiceTracker(context, EventAdmin);
    this.#events.open();
  }

  get running(): MonitoringJob[] {
    return [...this.#running.keys()];
  }

  updated(monitorableId: string, variable: StatusVariable): void {
    const path = `${monitorableId}/${checkVariable(variable).id}`;
    const [, isOn = true] = [...this.#switches].findLast(([pattern]) => matchesGlob(pattern, path)) ?? [];
    if (isOn) this.#post(path, variable);
    for (const onChange of this.#running.values()) onChange?.(path, variable);
  }

  switchEvents(pattern: string, on: boolean): void {
    splitPath(pattern);
    this.#switches.delete(pattern);
    this.#switches.set(pattern, on);
  }

  startScheduled(
    lease: Lease,
    initiator: string,
    paths: readonly string[],
    seconds: number,
    count = 0,
  ): MonitoringJob {
    this.#check(
      initiator,
      paths,
      Number.isInteger(count) && count >= 0 && seconds > 0 && seconds <= MAX_SECONDS,
    );
    let timer: NodeJS.Timeout | undefined;
    let left = count || Infinity;
    const job = this.#start(lease, initiator, paths, undefined, () => clearTimeout(timer));
    const measure = async (): Promise<void> => {
      const due = performance.now() + seconds * 1000;
      for (const path of job.paths) {
        await this.#monitorables.variableAt(path).then(
          (variable) => job.isRunning && this.#post(path, variable, initiator),
          // A monitorable that is away may come back.
          (error: KeelsonError) => error?.code === 'MONITORABLE_UNKNOWN' || this.#context.reportError(error),
        );
      }
      if (--left === 0) job.stop();
      if (job.isRunning) timer = setTimeout(() => void measure(), Math.max(0, due - performance.now()));
    };
    void measure();
    return job;
  }

  startOnChange(lease: Lease, initiator: string, paths: readonly string[], count = 1): MonitoringJob {
    this.#check(initiator, paths, Number.isInteger(count) && count > 0);
    const changes = new Map(paths.map((path) => [path, 0]));
    return this.#start(lease, initiator, paths, (path, variable) => {
      if (!changes.has(path)) return;
      changes.set(path, (changes.get(path)! + 1) % count);
      if (changes.get(path) === 0) this.#post(path, variable, initiator);
    });
  }

  #check(initiator: string, paths: readonly string[], isTimingValid: boolean): void {
    if (typeof initiator !== 'string' || !initiator || !Array.isArray(paths) || !isTimingValid) {
      throw new KeelsonError(
        'ARGUMENT_INVALID',
        'A monitoring job takes a name, an array of paths, a whole count and, if it is scheduled, seconds above 0.',
      );
    }
    for (const path of paths as readonly string[]) this.#monitorables.servicesOf(splitPath(path)[0]);
  }

  #start(
    lease: Lease,
    initiator: string,
    paths: readonly string[],
    onChange?: OnChange,
    onStop?: () => void,
  ): MonitoringJob {
    const running = this.#running;
    const job: MonitoringJob = {
      initiator,
      paths: Object.freeze([...paths]),
      get isRunning() {
        return running.has(job);
      },
      stop: lease.hold(() => () => {
        running.delete(job);
        onStop?.();
      }),
    };
    running.set(job, onChange);
    return job;
  }

  #post(path: string, { id, value, labels }: StatusVariable, initiator?: string): void {
    this.#events.getService()?.post(TOPIC, {
      'mon.monitorable.pid': splitPath(path)[0],
      'mon.statusvariable.name': id,
      'mon.statusvariable.value': value,
      ...(labels && { 'mon.statusvariable.labels': labels }),
      ...(initiator !== undefined && { 'mon.listener.id': initiator }),
    });
  }
}
