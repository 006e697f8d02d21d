import { statSync } from 'node:fs';
import path from 'node:path';
import { KeelsonError, type BundleContext } from 'keelson';
import type { Deployer, DeploymentUnit } from 'keelson/api';
import { readUserText, refusalIn } from '../../../shared/user-files.js';
import type { Configurations } from '../configurations.js';
import { digestOf } from '../store.js';
import { copyProperties, requirePid } from '../values.js';
import type { Properties } from './parse.js';

const SUFFIX = /\.(?:(?:cfg\.)?json|cfg|config)$/i;

/** Keeps configurations in step with deployed files. They outlast a shutdown, and go when the file does. */
export class FileDeployer implements Deployer {
  readonly name = 'keelson.config.files';
  readonly suffixes = ['.cfg', '.config', '.json'];
  readonly topLevelOnly = true;

  readonly #context: BundleContext;
  readonly #configurations: Configurations;
  readonly #isFactory: (pid: string) => boolean;
  readonly #home: string;
  /** What the deployed files say, by name. It is needed again if a name turns out to be a factory's. */
  readonly #contents = new Map<string, ReadonlyMap<string, Properties>>();
  #tail: Promise<unknown> = Promise.resolve();

  constructor(context: BundleContext, configurations: Configurations, isFactory: (pid: string) => boolean) {
    this.#context = context;
    this.#configurations = configurations;
    this.#isFactory = isFactory;
    this.#home = path.resolve(context.getProperty('keelson.home') ?? '/');
  }

  deploy(unit: DeploymentUnit): Promise<void> {
    return this.#inTurn(async () => {
      const file = this.#nameOf(unit);
      const contents = await this.#read(file);
      await this.#apply(file, contents);
      this.#contents.set(file, contents);
    });
  }

  purge(unit: DeploymentUnit): Promise<void> {
    const file = this.#nameOf(unit);
    return this.#inTurn(() => {
      this.#contents.delete(file);
      return this.#apply(file, new Map());
    });
  }

  /** Deletes the configurations of files that went while this bundle was not running. */
  async sweep(): Promise<void> {
    for (const pid of this.#configurations.pids()) {
      const file = this.#configurations.get(pid)!.origin?.file;
      if (file !== undefined && this.#isGone(file))
        await this.#configurations.delete(pid).catch((error: unknown) => this.#context.reportError(error));
    }
  }

  factoryAdded(factoryPid: string): void {
    this.#inTurn(async () => {
      for (const [file, contents] of this.#contents) {
        if (stemOf(file).startsWith(`${factoryPid}-`)) await this.#apply(file, contents);
      }
    }).catch((error: unknown) => this.#context.reportError(error));
  }

  async settled(): Promise<void> {
    await this.#tail;
  }

  async #read(file: string): Promise<ReadonlyMap<string, Properties>> {
    const refuse = refusalIn(file, 'CONFIGURATION_INVALID');
    const text = await readUserText(path.resolve(this.#home, file), refuse);
    const { parseJson, parseProperties } = await import('./parse.js');
    const variables = (name: string): string | undefined => {
      if (!name.startsWith('env:')) return this.#context.getProperty(name);
      return Object.hasOwn(process.env, name.slice(4)) ? process.env[name.slice(4)] : undefined;
    };
    if (/\.json$/i.test(file)) return parseJson(text, stemOf(file), variables, refuse);
    return new Map([[stemOf(file), parseProperties(text, /\.config$/i.test(file), variables, refuse)]]);
  }

  /** Everything is checked before anything changes. */
  async #apply(file: string, contents: ReadonlyMap<string, Properties>): Promise<void> {
    const configurations = this.#configurations;
    const wanted = new Map([...contents].map(([name, properties]) => [this.#pidOf(name, file), properties]));
    const changes = [...wanted].flatMap(([pid, given]) => {
      const properties = copyProperties(pid, given);
      const digest = digestOf(Object.entries(properties).sort(([left], [right]) => (left < right ? -1 : 1)));
      const before = configurations.get(pid)?.origin;
      if (before?.file === file && before.digest === digest) return [];
      if (before && before.file !== file && !this.#isGone(before.file)) {
        throw new KeelsonError(
          'CONFIGURATION_CONFLICT',
          `${file} is not used: the configuration ${pid} comes from ${before.file}. Delete one and save the other again.`,
        );
      }
      configurations.check(pid, properties, file);
      return { pid, properties, origin: { file, digest } };
    });
    for (const { pid, properties, origin } of changes)
      await configurations.update(pid, properties, { origin });
    for (const pid of configurations.pidsOfFile(file)) if (!wanted.has(pid)) await configurations.delete(pid);
  }

  /** A hyphen separates only after a registered factory, or one that was registered when the file was last read. */
  #pidOf(name: string, file: string): string {
    if (requirePid(name).includes('~') || name !== stemOf(file)) return name;
    for (let at = name.lastIndexOf('-', name.length - 2); at > 0; at = name.lastIndexOf('-', at - 1)) {
      const pid = `${name.slice(0, at)}~${name.slice(at + 1)}`;
      if (this.#isFactory(name.slice(0, at)) || this.#configurations.get(pid)?.origin?.file === file)
        return pid;
    }
    return name;
  }

  /** From the home folder, so that the home can be moved. */
  #nameOf(unit: DeploymentUnit): string {
    const file = path.resolve(unit.path!);
    return file.startsWith(this.#home + path.sep)
      ? file.slice(this.#home.length + 1).replaceAll(path.sep, '/')
      : file;
  }

  #isGone(file: string): boolean {
    try {
      return !statSync(path.resolve(this.#home, file), { throwIfNoEntry: false });
    } catch {
      // A file that cannot be looked at may well be there.
      return false;
    }
  }

  #inTurn(work: () => Promise<void>): Promise<void> {
    const result = this.#tail.then(work);
    this.#tail = Promise.allSettled([result]);
    return result;
  }
}

function stemOf(file: string): string {
  // macOS may hand out a name decomposed.
  return path.basename(file).replace(SUFFIX, '').normalize();
}
