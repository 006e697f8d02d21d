import { KeelsonError } from 'keelson';
import { DurableFile } from '../../shared/durable.js';

const WRITE_DELAY = 200;

export interface Tree {
  readonly values: Map<string, string>;
  readonly children: Map<string, Tree>;
}

interface StoredTree {
  readonly values: Record<string, string>;
  readonly children: Record<string, StoredTree>;
}

export function emptyTree(): Tree {
  return { values: new Map(), children: new Map() };
}

/** One bundle's preferences, in one file. */
export class Store {
  /** Its children are `system`, and `users` with a child for each user. */
  readonly root: Tree;
  readonly #file: DurableFile<StoredTree>;
  readonly #onError: (error: unknown) => void;
  #isDirty = false;
  #isClosed = false;
  #timer: NodeJS.Timeout | undefined;
  #lastWrite: Promise<void> = Promise.resolve();

  constructor(path: string, owner: string, onError: (error: unknown) => void) {
    this.#file = new DurableFile(path, {
      format: 1,
      what: `the preferences of ${owner}`,
      isValid: isStoredTree,
    });
    this.#onError = onError;
    const stored = this.#file.read();
    this.root = stored ? fromStored(stored) : emptyTree();
  }

  /** To be called before each change. */
  touch(): void {
    if (this.#isClosed) {
      throw new KeelsonError(
        'SERVICE_UNREGISTERED',
        'These preferences can no longer be changed: their service or their bundle has stopped. ' +
          'Follow the service with a ServiceTracker.',
      );
    }
    this.#isDirty = true;
    this.#timer ??= setTimeout(() => void this.flush().catch(this.#onError), WRITE_DELAY);
  }

  flush(): Promise<void> {
    clearTimeout(this.#timer);
    this.#timer = undefined;
    if (!this.#isDirty) return this.#lastWrite;
    this.#isDirty = false;
    this.#lastWrite = this.#file.write(toStored(this.root)).catch((error: unknown) => {
      // The next flush tries again.
      this.#isDirty = true;
      throw error;
    });
    return this.#lastWrite;
  }

  close(): Promise<void> {
    this.#isClosed = true;
    return this.flush();
  }
}

function toStored({ values, children }: Tree): StoredTree {
  return {
    values: Object.fromEntries(values),
    children: Object.fromEntries([...children].map(([name, child]) => [name, toStored(child)])),
  };
}

function fromStored({ values, children }: StoredTree): Tree {
  return {
    values: new Map(Object.entries(values)),
    children: new Map(Object.entries(children).map(([name, child]) => [name, fromStored(child)])),
  };
}

function isStoredTree(data: unknown): boolean {
  const { values, children } = Object(data) as StoredTree;
  return (
    values instanceof Object &&
    children instanceof Object &&
    Object.values(values).every((value) => typeof value === 'string') &&
    Object.values(children).every(isStoredTree)
  );
}
