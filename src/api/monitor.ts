import { defineService } from '../model/service-key.js';

export interface StatusVariable {
  /** Letters, digits, `_`, `-` and `.`. Variables may share an id if their labels differ. */
  readonly id: string;
  readonly value: number | boolean | string;
  /** A counter only grows, until it is reset. Default: `gauge`. */
  readonly kind?: 'counter' | 'gauge';
  readonly description?: string;
  readonly labels?: Readonly<Record<string, string>>;
}

export const Monitorable = defineService<Monitorable>('org.osgi.service.monitor.Monitorable');

/** Publishes status variables. Its id is its `service.pid`, or else its bundle's symbolic name. */
export interface Monitorable {
  getStatusVariables(): readonly StatusVariable[] | Promise<readonly StatusVariable[]>;
  /** True if it was reset. */
  resetStatusVariable?(id: string): boolean | Promise<boolean>;
}

export const MonitorListener = defineService<MonitorListener>('org.osgi.service.monitor.MonitorListener');

/** A `Monitorable` reports its changes here, to have them posted as events. */
export interface MonitorListener {
  updated(monitorableId: string, variable: StatusVariable): void;
}

export interface MonitoringJob {
  readonly initiator: string;
  readonly paths: readonly string[];
  readonly isRunning: boolean;
  stop(): void;
}

export const HealthCheck = defineService<HealthCheck>('keelson.monitor.HealthCheck');

/** Decides readiness; with the property `health.kind` set to `liveness`, health too. `health.name` names it. */
export interface HealthCheck {
  /** It fails by returning `false`, by throwing, or by not settling in time. */
  check(): unknown;
}

export interface HealthReport {
  readonly status: 'UP' | 'DOWN';
  readonly checks: readonly {
    readonly name: string;
    readonly status: 'UP' | 'DOWN';
    readonly problem?: string;
  }[];
}

export const MonitorAdmin = defineService<MonitorAdmin>('org.osgi.service.monitor.MonitorAdmin');

/** A path is `<monitorable id>/<variable id>`. Events go to Event Admin's topic `org/osgi/service/monitor`. */
export interface MonitorAdmin {
  getMonitorableNames(): string[];
  getStatusVariables(monitorableId: string): Promise<StatusVariable[]>;
  getStatusVariable(path: string): Promise<StatusVariable>;
  resetStatusVariable(path: string): Promise<boolean>;
  /** Turns the events of `MonitorListener.updated` off or on again. Either part of the path may end in `*`. */
  switchEvents(path: string, on: boolean): void;
  /** Posts the variables now and every `seconds`, `count` times or with 0 until stopped. */
  startScheduledJob(
    initiator: string,
    paths: readonly string[],
    seconds: number,
    count?: number,
  ): MonitoringJob;
  /** Posts a variable at every `count`th change that is reported for it. */
  startJob(initiator: string, paths: readonly string[], count?: number): MonitoringJob;
  /** A job ends with the bundle that started it. */
  getRunningJobs(): MonitoringJob[];
  checkHealth(kind: 'liveness' | 'readiness'): Promise<HealthReport>;
}
