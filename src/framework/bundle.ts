import { inspect } from 'node:util';
import { PACKAGE_NAMESPACE } from '../model/capabilities.js';
import type {
  Bundle,
  BundleContext,
  BundleSource,
  BundleState,
  BundleWire,
  ServiceReference,
  StartOptions,
  StopOptions,
} from '../model/contract.js';
import { isDeploymentPackage } from '../model/deployment-package.js';
import { describeBundle } from '../model/description.js';
import { KeelsonError } from '../model/errors.js';
import type { Headers } from '../model/headers.js';
import type { Version } from '../model/version.js';
import { operate, requireInstalled, type Core } from './core.js';
import { uninstallBundle, updateBundle } from './installation.js';
import { tryToResolve, withLoader } from './loading.js';
import type { BundleRecord, Revision } from './records.js';
import { entryOf, findEntries, findResource } from './resources.js';
import { setBundleStartLevel } from './start-levels.js';
import { startBundle, stopBundle } from './start-stop.js';
import { applyChange, rollBackBundle } from './transaction.js';

/** What users hold of a bundle. It keeps none of the bundle's code alive. */
export class InstalledBundle implements Bundle {
  readonly id: number;
  readonly location: string;
  readonly #core: Core;
  readonly #record: BundleRecord;

  constructor(core: Core, record: BundleRecord) {
    this.id = record.id;
    this.location = record.location;
    this.#core = core;
    this.#record = record;
  }

  get symbolicName(): string {
    return this.#record.revision.description.symbolicName;
  }

  get version(): Version {
    return this.#record.revision.description.version;
  }

  get headers(): Headers {
    return this.#record.revision.description.headers;
  }

  get fragment(): boolean {
    return this.#record.revision.description.fragment;
  }

  get state(): BundleState {
    return this.#record.state;
  }

  get startLevel(): number {
    return this.#record.settings.startLevel;
  }

  get persistentlyStarted(): boolean {
    return this.#record.settings.autostart !== 'stopped';
  }

  get removalPending(): boolean {
    return this.#record.retired.size > 0;
  }

  get previousVersion(): Version | undefined {
    const { previous } = this.#record.settings;
    return previous && describeBundle(previous.headers).version;
  }

  get lastModified(): number {
    return this.#record.settings.lastModified;
  }

  get context(): BundleContext | undefined {
    return this.#record.session?.context;
  }

  get exports(): Bundle['exports'] {
    return this.#record.revision.description.capabilities
      .filter(({ namespace }) => namespace === PACKAGE_NAMESPACE)
      .map(({ name, version }) => ({ name, version }));
  }

  get imports(): Bundle['imports'] {
    return this.#record.revision.description.requirements
      .filter(({ namespace }) => namespace === PACKAGE_NAMESPACE)
      .map(({ name, range, optional }) => ({ name: name!, range, optional }));
  }

  get wires(): BundleWire[] {
    if (this.state === 'UNINSTALLED') return [];
    const wires = this.#core.wirings.resolver.wiringOf(this.#record.revision)?.wires ?? [];
    // A host and its fragment may ask for the same thing.
    const distinct = new Map(
      wires.map(({ capability: { namespace, name }, provider }) => [
        `${provider.id} ${namespace} ${name}`,
        { namespace, name, provider: provider.record.bundle },
      ]),
    );
    return [...distinct.values()];
  }

  get registeredServices(): ServiceReference[] {
    return [...(this.#record.session?.registered ?? [])].map((service) => service.reference);
  }

  get servicesInUse(): ServiceReference[] {
    return [...(this.#record.session?.used ?? [])].map((service) => service.reference);
  }

  start(options?: StartOptions): Promise<void> {
    return operate(this.#core, async () => {
      if (this.id !== 0) await startBundle(this.#core, this.#record, options ?? {});
    });
  }

  stop(options?: StopOptions): Promise<void> {
    if (this.id === 0) return this.#core.stop();
    return operate(this.#core, () => stopBundle(this.#core, this.#record, options ?? {}));
  }

  uninstall(): Promise<void> {
    return operate(this.#core, async () => {
      if (isDeploymentPackage(this)) await applyChange(this.#core, { uninstall: [this] }, {});
      else await uninstallBundle(this.#core, this.#record);
    });
  }

  update(source?: BundleSource): Promise<void> {
    return operate(this.#core, () => updateBundle(this.#core, this.#record, source));
  }

  async replace(source: BundleSource): Promise<void> {
    await operate(this.#core, () => applyChange(this.#core, { replace: [[this, source]] }, {}));
  }

  rollback(): Promise<void> {
    return operate(this.#core, () => rollBackBundle(this.#core, this.#record));
  }

  setStartLevel(level: number): Promise<void> {
    return operate(this.#core, () => setBundleStartLevel(this.#core, this.#record, level));
  }

  async import<T = Record<string, unknown>>(specifier: string): Promise<T> {
    if (typeof specifier !== 'string') {
      throw new KeelsonError('ARGUMENT_INVALID', `A specifier is text, not ${typeof specifier}.`);
    }
    return withLoader(this.#core, this.#record, (loader) => loader.import(specifier) as Promise<T>);
  }

  getEntry(path: string): URL | undefined {
    requireInstalled(this.#record, 'read');
    return entryOf(this.#record.revision.stored?.root, path);
  }

  async findEntries(folder: string, pattern = '*', recurse = false): Promise<URL[]> {
    await tryToResolve(this.#core, this.#record, 'read');
    return findEntries(this.#withFragments(this.#record.revision), folder, pattern, recurse);
  }

  async getResource(path: string): Promise<URL | undefined> {
    if (this.fragment) return undefined;
    await tryToResolve(this.#core, this.#record, 'read');
    if (this.state === 'INSTALLED') return this.getEntry(path);
    const rootsOf = (revision: Revision): string[] =>
      this.#withFragments(revision).flatMap(({ stored }) => stored?.root ?? []);
    return findResource(this.#core.loaders.wiringOf(this.#record.revision), rootsOf, path);
  }

  toString(): string {
    return this.#record.label;
  }

  toJSON(): { id: number; symbolicName: string; version: string; state: BundleState } {
    return {
      id: this.id,
      symbolicName: this.symbolicName,
      version: this.version.toString(),
      state: this.state,
    };
  }

  [inspect.custom](): string {
    return `Bundle { ${this.#record.label}, ${this.state} }`;
  }

  #withFragments(revision: Revision): Revision[] {
    return [revision, ...(this.#core.wirings.resolver.wiringOf(revision)?.fragments ?? [])];
  }
}
