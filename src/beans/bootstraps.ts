import { existsSync } from 'node:fs';
import { readFile } from 'node:fs/promises';
import path from 'node:path';
import { KeelsonError, messageOf } from '../model/errors.js';
import { FolderLoader, toPath } from './classes/folder-loader.js';
import type { Deployment } from './deployment.js';
import { createKernel, type Kernel, type KernelOptions } from './kernel.js';

const SIGNALS = ['SIGINT', 'SIGTERM'] as const;

/** Makes a kernel, and reads no XML. */
export class BasicBootstrap {
  readonly #options: KernelOptions;
  #kernel: Kernel | undefined;

  constructor(options: KernelOptions = {}) {
    this.#options = options;
  }

  async run(): Promise<void> {
    this.#kernel ??= createKernel(this.#options);
  }

  getKernel(): Kernel {
    if (this.#kernel) return this.#kernel;
    throw new KeelsonError('KERNEL_STOPPED', 'The bootstrap has no kernel. Call run() first.');
  }

  /** Undeploys everything, the latest first. */
  async shutdown(): Promise<void> {
    const kernel = this.#kernel;
    this.#kernel = undefined;
    await kernel?.shutdown();
  }
}

export interface BootstrapOptions extends KernelOptions {
  /** Where classes are looked for. Default: beside each descriptor; for a standalone, the working directory. */
  classPath?: readonly (string | URL)[] | undefined;
  /** Whether it shuts down at SIGINT, SIGTERM and when the process has nothing left to do. Default: true. */
  shutdownHook?: boolean | undefined;
}

/** Deploys and undeploys descriptor files. */
export class EmbeddedBootstrap extends BasicBootstrap {
  readonly #options: BootstrapOptions;
  readonly #deployments = new Map<string, Deployment>();
  #unhook: (() => void) | undefined;

  constructor(options: BootstrapOptions = {}) {
    super(options);
    this.#options = options;
  }

  override async run(): Promise<void> {
    if (this.#options.shutdownHook !== false) this.#unhook ??= this.#hook();
    await super.run();
  }

  /** Takes a path or a file URL. It rejects, leaving nothing, if `validate` is on and a bean fails or waits. */
  async deploy(
    location: string | URL,
    { validate = true }: { validate?: boolean } = {},
  ): Promise<Deployment> {
    const kernel = this.getKernel();
    const file = toPath(location);
    if (this.#deployments.get(file)?.active) {
      throw new KeelsonError('KERNEL_DUPLICATE_NAME', `${file} is already deployed. Undeploy it first.`);
    }
    const bytes = await readFile(file).catch((cause: unknown) => {
      throw new KeelsonError('DESCRIPTOR_UNREADABLE', `Cannot read ${file}: ${messageOf(cause)}`, { cause });
    });
    const { classPath = [path.dirname(file)], loader = new FolderLoader(...classPath) } = this.#options;
    const deployment = await kernel.deploy(bytes, { file, loader, validate });
    this.#deployments.set(file, deployment);
    return deployment;
  }

  /** False if it was not deployed. */
  async undeploy(location: string | URL): Promise<boolean> {
    const deployment = this.#deployments.get(toPath(location));
    this.#deployments.delete(toPath(location));
    if (!deployment?.active) return false;
    await deployment.undeploy();
    return true;
  }

  override async shutdown(): Promise<void> {
    this.#unhook?.();
    this.#unhook = undefined;
    this.#deployments.clear();
    await super.shutdown();
  }

  #hook(): () => void {
    const atExit = (): void => void this.shutdown();
    const atSignal = (signal: NodeJS.Signals): void => {
      void this.shutdown().then(() => {
        // A listener takes away the signal's default effect, so it is sent again if nobody else listens.
        if (process.listenerCount(signal) === 0) process.kill(process.pid, signal);
      });
    };
    process.on('beforeExit', atExit);
    for (const signal of SIGNALS) process.on(signal, atSignal);
    return () => {
      process.off('beforeExit', atExit);
      for (const signal of SIGNALS) process.off(signal, atSignal);
    };
  }
}

/** Deploys each `jboss-beans.xml`, then each `META-INF/jboss-beans.xml`, of the class path, and validates. */
export class StandaloneBootstrap extends EmbeddedBootstrap {
  readonly #folders: readonly string[];

  constructor(options: BootstrapOptions = {}) {
    const folders = [...new Set((options.classPath ?? ['.']).map(toPath))];
    super({ ...options, classPath: folders });
    this.#folders = folders;
  }

  /** If anything fails or waits, it shuts down again and rejects. */
  override async run(): Promise<void> {
    const files = ['jboss-beans.xml', 'META-INF/jboss-beans.xml']
      .flatMap((name) => this.#folders.map((folder) => path.join(folder, name)))
      .filter((file) => existsSync(file));
    if (files.length === 0) {
      const message = `There is no jboss-beans.xml or META-INF/jboss-beans.xml in ${this.#folders.join(', ')}.`;
      throw new KeelsonError('DESCRIPTOR_UNREADABLE', message);
    }
    await super.run();
    try {
      for (const file of files) await this.deploy(file, { validate: false });
      this.getKernel().validate();
    } catch (error) {
      await this.shutdown();
      throw error;
    }
  }
}
