import path from 'node:path';
import { fileURLToPath } from 'node:url';
import { createFramework } from 'keelson';

const HERE = fileURLToPath(new URL('.', import.meta.url));

/** A class loader whose modules are its own: read afresh at each start, and let go at the stop. */
export class BundleLoader {
  folder = '';
  #framework;
  #bundle;

  async create() {
    this.#framework = await createFramework();
  }

  async start() {
    this.#bundle = await this.#framework.context.installBundle(path.resolve(HERE, this.folder));
  }

  import(specifier) {
    return this.#bundle.import(specifier);
  }

  destroy() {
    return this.#framework.stop();
  }
}
