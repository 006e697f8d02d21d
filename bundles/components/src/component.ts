import { KeelsonError, type ServiceProperties } from 'keelson';
import type {
  ComponentInstance,
  ComponentStatus,
  ConfigurationEvent,
  ConfigurationProperties,
  DeactivationReason,
  ObjectClassDefinition,
} from 'keelson/api';
import { isRecord } from '../../shared/user-files.js';
import { Configuration } from './configuration.js';
import type { Definition } from './definition.js';
import type { Environment } from './environment.js';
import { propertiesOf, type Settings } from './settings.js';
import type { Reader } from './sources.js';

/** The key of the configuration that a component has while it has no factory configurations. */
const SINGLE = '';

/** A declared component. It has one configuration, or one for each factory configuration of its PID. */
export class Component implements Reader {
  readonly definition: Definition;
  readonly #environment: Environment;
  readonly #configurations = new Map<string, Configuration>();
  /** What its `ComponentFactory` has made, with the properties given. */
  readonly #products = new Map<Configuration, ServiceProperties>();
  readonly #singles = new Map<string, ConfigurationProperties | undefined>();
  readonly #factories = new Map<string, { factoryPid: string; properties: ConfigurationProperties }>();
  readonly #retiring = new Set<Promise<void>>();
  #schemas: readonly ObjectClassDefinition[] = [];
  #isEnabled: boolean;
  #unwatch: (() => void) | undefined;

  constructor(environment: Environment, definition: Definition) {
    this.#environment = environment;
    this.definition = definition;
    this.#isEnabled = definition.isEnabled;
  }

  get statuses(): ComponentStatus[] {
    if (this.#isEnabled) return this.#all.map(({ status }) => status);
    const { name } = this.definition;
    const { bundle } = this.#environment.context;
    const { visible: properties } = propertiesOf(this.definition, this.#settingsOf(SINGLE));
    return [{ name, bundle, id: undefined, state: 'DISABLED', properties, problem: undefined }];
  }

  open(): void {
    this.#unwatch = this.#environment.sources.watch(this.definition.pids, this);
    this.reload();
  }

  async close(): Promise<void> {
    this.#unwatch?.();
    this.#unwatch = undefined;
    this.#sync([...this.#configurations.keys()], 'bundle-stopped');
    await Promise.all(this.#retiring);
  }

  setEnabled(isEnabled: boolean): void {
    this.#isEnabled = isEnabled;
    this.#sync([SINGLE, ...this.#factories.keys()], 'disabled');
    for (const configuration of this.#all) configuration.retry();
  }

  reload(event?: ConfigurationEvent): void {
    const { sources } = this.#environment;
    const { pids, schema } = this.definition;
    const reason = event?.type === 'DELETED' ? 'configuration-deleted' : 'configuration-modified';
    // A schema that has gone still says what is secret.
    const known = new Map([...(schema ? [schema] : []), ...this.#schemas].map((each) => [each.pid, each]));
    for (const found of pids.flatMap((pid) => sources.schemaOf(pid) ?? [])) known.set(found.pid, found);
    this.#schemas = [...known.values()];

    if (event?.factoryPid !== undefined && !pids.includes(event.pid)) {
      this.#readFactory(event.factoryPid, event.pid);
      return this.#sync([SINGLE, event.pid], reason);
    }
    this.#factories.clear();
    for (const pid of pids) {
      this.#singles.set(pid, this.#read(pid));
      for (const each of sources.pidsOfFactory(pid)) this.#readFactory(pid, each);
    }
    this.#sync([...new Set([SINGLE, ...this.#configurations.keys(), ...this.#factories.keys()])], reason);
  }

  get #all(): Configuration[] {
    return [...this.#configurations.values(), ...this.#products.keys()];
  }

  #read(pid: string): ConfigurationProperties | undefined {
    const { sources, context } = this.#environment;
    const properties = sources.read(pid);
    return properties && context.bundle.hasPermission('read-config', pid) ? properties : undefined;
  }

  #readFactory(factoryPid: string, pid: string): void {
    const properties = this.#read(pid);
    if (properties && this.definition.factory === undefined)
      this.#factories.set(pid, { factoryPid, properties });
    else this.#factories.delete(pid);
  }

  #settingsOf(key: string, given?: ServiceProperties): Settings {
    const { pids, requiresConfiguration } = this.definition;
    const own = this.#factories.get(key);
    const found = pids.map((pid) => (own?.factoryPid === pid ? own.properties : this.#singles.get(pid)));
    return {
      layers: [...found, given].filter((layer) => layer !== undefined),
      schemas: this.#schemas,
      missing: requiresConfiguration ? pids.filter((_pid, index) => !found[index]) : [],
    };
  }

  #isWanted(key: string): boolean {
    if (!this.#isEnabled || !this.#unwatch) return false;
    return key === SINGLE ? this.#factories.size === 0 : this.#factories.has(key);
  }

  #sync(keys: readonly string[], reason: DeactivationReason): void {
    for (const [product, given] of this.#products) {
      if (this.#isWanted(SINGLE)) product.configure(this.#settingsOf(SINGLE, given), reason);
      else this.#retire(product, reason);
    }
    for (const key of keys) {
      const configuration = this.#configurations.get(key);
      if (!configuration || this.#isWanted(key)) continue;
      this.#configurations.delete(key);
      this.#retire(configuration, reason);
    }
    for (const key of keys) {
      if (!this.#isWanted(key)) continue;
      if (this.#configurations.has(key))
        this.#configurations.get(key)!.configure(this.#settingsOf(key), reason);
      else this.#add(key);
    }
  }

  #add(key: string): void {
    const isFactory = this.definition.factory !== undefined;
    const configuration = new Configuration(this.#environment, this.definition, this.#settingsOf(key), {
      pid: key,
      factory: isFactory ? { newInstance: (properties) => this.#newInstance(properties) } : undefined,
    });
    this.#configurations.set(key, configuration);
    // Its predecessor may hold what it needs, such as a port.
    if (this.#retiring.size === 0) configuration.kernelContext.start();
    else void Promise.all(this.#retiring).then(() => configuration.kernelContext.start());
  }

  #retire(configuration: Configuration, reason: DeactivationReason): void {
    this.#products.delete(configuration);
    const retiring = configuration.dispose(reason).then(() => void this.#retiring.delete(retiring));
    if (configuration.kernelContext.state !== 'Declared') this.#retiring.add(retiring);
  }

  async #newInstance(given: ServiceProperties = {}): Promise<ComponentInstance> {
    const refuse = (problem: string): KeelsonError =>
      new KeelsonError(
        'COMPONENT_FAILED',
        `Cannot make an instance of the component ${this.definition.name}: ${problem}`,
      );
    if (!isRecord(given)) throw refuse('its properties must be a plain object.');
    if (!this.#isWanted(SINGLE)) throw refuse('it is disabled, or its bundle has stopped.');
    const product: Configuration = new Configuration(
      this.#environment,
      this.definition,
      this.#settingsOf(SINGLE, given),
      {
        ended: () => {
          if (this.#products.has(product)) this.#retire(product, 'disposed');
        },
      },
    );
    this.#products.set(product, { ...given });
    await this.#environment.kernel.settle(() => product.kernelContext.start());
    const dispose = (): Promise<void> => {
      if (this.#products.has(product)) this.#retire(product, 'disposed');
      return product.dispose('disposed');
    };
    const { state, problem } = product.status;
    if (state !== 'ACTIVE') {
      await dispose();
      throw refuse(problem ?? 'it was taken down while it was being made.');
    }
    return {
      get instance() {
        return product.instances.shared?.object;
      },
      dispose,
    };
  }
}
