import type { Bundle } from '../model/contract.js';
import { defineService } from '../model/service-key.js';

export interface JobRun {
  /** Aborts when the job's service or the scheduler goes. */
  readonly signal: AbortSignal;
  /** When the run was due. */
  readonly date: Date;
}

/**
 * A service with the property `cron` is a job, under this key or any other. The properties `cron.timezone`,
 * `cron.overlap` and `cron.name` are optional.
 */
export const Job = defineService<Job>('keelson.scheduler.Job');

export type Job = ((run: JobRun) => unknown) | { run(run: JobRun): unknown };

export interface JobStatus {
  /** Its `service.id`. */
  readonly id: number;
  readonly name: string;
  readonly bundle: Bundle;
  readonly cron: string;
  readonly timezone: string | undefined;
  readonly nextRun: Date | undefined;
  readonly lastRun: Date | undefined;
  /** The number of runs under way. */
  readonly running: number;
  /** Runs left out because the one before had not finished. */
  readonly skipped: number;
  /** Why it is not scheduled, or what its last run failed with. */
  readonly problem: string | undefined;
}

export const Scheduler = defineService<Scheduler>('keelson.scheduler.Scheduler');

export interface Scheduler {
  getJobs(): Promise<JobStatus[]>;
  /** Runs a job, given by id or name, out of turn. False if that would overlap. Rejects if the run fails. */
  run(job: number | string): Promise<boolean>;
}
