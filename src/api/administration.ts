import type { Explanation } from '../framework/explain.js';
import type { BundleState } from '../model/contract.js';
import { defineService } from '../model/service-key.js';

export const Administration = defineService<Administration>('keelson.Administration');

/** A bundle's id, its symbolic name, or `name@version` where several versions are installed. */
export type BundleSelector = number | string;

/** An absolute path or a URL that the runtime reads, or an archive with the location that it is to have. */
export type InstallSource = string | { readonly location: string; readonly bytes: Uint8Array };

export interface BundleSummary {
  readonly id: number;
  readonly symbolicName: string;
  readonly version: string;
  readonly state: BundleState;
}

export interface InstallResult {
  readonly source: string;
  /** Absent if it failed. */
  readonly bundle?: BundleSummary;
  /** What it waits for. */
  readonly waiting?: string;
  readonly error?: { readonly code: string; readonly message: string };
}

export interface ReplaceResult {
  readonly bundle: BundleSummary;
  readonly restarted: readonly BundleSummary[];
}

/** What operators do to a runtime. Arguments and results are plain data, so that it can be called from afar. */
export interface Administration {
  list(): Promise<BundleSummary[]>;
  why(bundle: BundleSelector): Promise<Explanation>;
  which(
    bundle: BundleSelector,
    specifier: string,
  ): Promise<{ via: string; provider: BundleSummary; file?: string | undefined; text: string }>;
  leaks(): Promise<{ bundle: BundleSummary; version: string; holders: readonly string[]; text: string }[]>;
  /** Starts them by the start mode. One that fails is not left installed, and does not affect the others. */
  install(sources: readonly InstallSource[]): Promise<InstallResult[]>;
  start(bundle: BundleSelector): Promise<BundleSummary>;
  stop(bundle: BundleSelector): Promise<BundleSummary>;
  /** Its importers stop, and wait for another exporter. */
  uninstall(bundle: BundleSelector): Promise<BundleSummary>;
  /** A transaction: importers follow, or all is rolled back. */
  update(
    bundle: BundleSelector,
    source: string | Uint8Array,
    options?: { dryRun?: boolean },
  ): Promise<ReplaceResult>;
  rollback(bundle: BundleSelector): Promise<BundleSummary>;
}
