import { setTimeout as delay } from 'node:timers/promises';
import { KeelsonError, messageOf } from '../../model/errors.js';
import type { DeployedFiles } from './files.js';
import { listFolder, type Sighting } from './listing.js';

export const DEPLOY_PREFIX = 'deploy:';

/** A fragile copy or a deletion must stay as it is for this many scans; anything else, for one. */
const CAUTIOUS_SCANS = 4;
/** Files that arrive together are deployed together, but one that keeps changing holds up the rest only so long. */
const MAX_HELD_SCANS = 10;
/** The pause is at least this many times as long as a scan took. */
const PAUSE_PER_SCAN_TIME = 20;

interface Pending {
  /** Absent for a deletion. */
  readonly sighting: Sighting | undefined;
  stableScans: number;
}

/** Follows the deploy folder. It polls, since change events get lost on network and container mounts. */
export class Scanner {
  readonly #folder: string;
  readonly #files: DeployedFiles;
  readonly #interval: number;
  readonly #report: (error: unknown) => void;
  readonly #deployed = new Map<string, string | undefined>();
  readonly #stopper = new AbortController();
  #pending = new Map<string, Pending>();
  #heldScans = 0;
  #running: Promise<void> | undefined;

  /** An `interval` of 0 reads the folder only at the start. */
  constructor(folder: string, files: DeployedFiles, interval: number, report: (error: unknown) => void) {
    this.#folder = folder;
    this.#files = files;
    this.#interval = interval;
    this.#report = report;
  }

  /** What is there at the start. Folders that are new or changed are first seen to stay as they are. */
  async survey(isAsDeployed: (sighting: Sighting) => boolean): Promise<Sighting[]> {
    let sightings = this.#list();
    for (let scans = 0; scans < MAX_HELD_SCANS * CAUTIOUS_SCANS; scans++) {
      const isDoubtful = (one: Sighting): boolean =>
        one.isFragile === true && !isAsDeployed(one) && this.#deployed.get(one.name) !== one.signature;
      const isSettled = !sightings.some(isDoubtful);
      this.#deployed.clear();
      for (const { name, signature } of sightings) this.#deployed.set(name, signature);
      if (isSettled) break;
      await delay(this.#interval);
      sightings = this.#list();
    }
    return sightings;
  }

  start(): void {
    if (this.#interval > 0) this.#running = this.#follow();
  }

  async stop(): Promise<void> {
    this.#stopper.abort();
    await this.#running;
  }

  async #follow(): Promise<void> {
    const { signal } = this.#stopper;
    let pause = this.#interval;
    let lastFailure: string | undefined;
    while (await delay(pause, true, { signal }).catch(() => false)) {
      try {
        const began = performance.now();
        this.#compare(this.#list());
        pause = Math.max(this.#interval, (performance.now() - began) * PAUSE_PER_SCAN_TIME);
        await this.#deployReady();
        lastFailure = undefined;
      } catch (error) {
        if (messageOf(error) !== lastFailure && !signal.aborted) this.#report(error);
        lastFailure = messageOf(error);
      }
    }
  }

  #list(): Sighting[] {
    try {
      return listFolder(this.#folder, DEPLOY_PREFIX);
    } catch (cause) {
      const message = `The deploy folder cannot be read, so what is deployed stays as it is: ${messageOf(cause)}`;
      throw new KeelsonError('DEPLOY_FOLDER_UNREADABLE', message, { cause });
    }
  }

  #compare(sightings: readonly Sighting[]): void {
    const present = new Map(sightings.map((sighting) => [sighting.name, sighting]));
    const pending = new Map<string, Pending>();
    for (const name of new Set([...present.keys(), ...this.#deployed.keys()])) {
      const sighting = present.get(name);
      if (sighting?.signature === this.#deployed.get(name)) continue;
      const before = this.#pending.get(name);
      const isSame = before !== undefined && before.sighting?.signature === sighting?.signature;
      pending.set(name, { sighting, stableScans: isSame ? before.stableScans + 1 : 0 });
    }
    this.#pending = pending;
  }

  async #deployReady(): Promise<void> {
    const ready = [...this.#pending].filter(
      ([, { sighting, stableScans }]) =>
        stableScans >= (sighting && !sighting.isFragile ? 1 : CAUTIOUS_SCANS),
    );
    if (ready.length === 0) return;
    if (ready.length < this.#pending.size && ++this.#heldScans < MAX_HELD_SCANS) return;
    this.#heldScans = 0;
    for (const [name, { sighting }] of ready) {
      this.#pending.delete(name);
      if (sighting) this.#deployed.set(name, sighting.signature);
      else this.#deployed.delete(name);
    }
    const files = await this.#files.examine(ready.flatMap(([, { sighting }]) => sighting ?? []));
    await this.#files.deploy(
      files,
      ready.flatMap(([name, { sighting }]) => (sighting ? [] : name)),
    );
  }
}
