import { KeelsonError } from 'keelson';
import type { Preferences } from 'keelson/api';
import { emptyTree, type Store, type Tree } from './store.js';

/** Keeps the file within what can be written and read again. */
const MAX_DEPTH = 100;
const BASE64 = /^[A-Za-z0-9+/]*={0,2}$/;

const nodes = new WeakMap<Tree, PreferencesNode>();

export class PreferencesNode implements Preferences {
  readonly name: string;
  readonly parent: PreferencesNode | undefined;
  readonly #store: Store;
  readonly #tree: Tree;
  readonly #depth: number;
  /** The tree above it and its key there, which a root has too. */
  readonly #holder: Tree;
  readonly #key: string;

  private constructor(store: Store, holder: Tree, key: string, parent: PreferencesNode | undefined) {
    this.name = parent ? key : '';
    this.parent = parent;
    this.#store = store;
    this.#tree = holder.children.get(key)!;
    this.#depth = parent ? parent.#depth + 1 : 0;
    this.#holder = holder;
    this.#key = key;
  }

  /** The node for a child of `holder`, created if need be. Without `parent`, it is a root. */
  static of(store: Store, holder: Tree, key: string, parent?: PreferencesNode): PreferencesNode {
    const tree = childOf(store, holder, key);
    const node = nodes.get(tree) ?? new PreferencesNode(store, holder, key, parent);
    nodes.set(tree, node);
    return node;
  }

  get absolutePath(): string {
    return `${this.parent?.parent ? this.parent.absolutePath : ''}/${this.name}`;
  }

  put(key: string, value: string | number | boolean | Uint8Array): void {
    const text = textOf(value);
    if (typeof key !== 'string' || text === undefined) {
      throw new KeelsonError(
        'ARGUMENT_INVALID',
        'A preference has text as its key, and text, a number, a boolean or bytes as its value.',
      );
    }
    this.#valuesToChange().set(key, text);
  }

  get(key: string): string | undefined;
  get(key: string, fallback: string): string;
  get(key: string, fallback?: string): string | undefined {
    return this.#live().values.get(key) ?? fallback;
  }

  getNumber(key: string, fallback: number): number {
    const text = this.get(key)?.trim();
    return text && (text === 'NaN' || !Number.isNaN(Number(text))) ? Number(text) : fallback;
  }

  getBoolean(key: string, fallback: boolean): boolean {
    const text = this.get(key)?.toLowerCase();
    return text === 'true' || (text !== 'false' && fallback);
  }

  getBytes(key: string, fallback: Uint8Array): Uint8Array {
    const text = this.get(key);
    const isBytes = text !== undefined && text.length % 4 === 0 && BASE64.test(text);
    return isBytes ? new Uint8Array(Buffer.from(text, 'base64')) : fallback;
  }

  remove(key: string): void {
    this.#valuesToChange().delete(key);
  }

  clear(): void {
    this.#valuesToChange().clear();
  }

  keys(): string[] {
    return [...this.#live().values.keys()];
  }

  childrenNames(): string[] {
    return [...this.#live().children.keys()];
  }

  node(path: string): Preferences {
    const [start, names] = this.#parse(path);
    return names.reduce((node, name) => PreferencesNode.of(this.#store, node.#tree, name, node), start);
  }

  nodeExists(path: string): boolean {
    if (path === '') return this.#exists;
    const [start, names] = this.#parse(path);
    return (
      names.reduce<Tree | undefined>((tree, name) => tree?.children.get(name), start.#tree) !== undefined
    );
  }

  removeNode(): void {
    this.#live();
    this.#store.touch();
    this.#holder.children.delete(this.#key);
  }

  flush(): Promise<void> {
    return this.#store.flush();
  }

  get #exists(): boolean {
    return this.#holder.children.get(this.#key) === this.#tree && (!this.parent || this.parent.#exists);
  }

  get #root(): PreferencesNode {
    return this.parent ? this.parent.#root : this;
  }

  #live(): Tree {
    if (this.#exists) return this.#tree;
    throw new KeelsonError(
      'PREFERENCES_REMOVED',
      `The preferences node ${this.absolutePath} has been removed. Get it anew from the service.`,
    );
  }

  #valuesToChange(): Map<string, string> {
    const { values } = this.#live();
    this.#store.touch();
    return values;
  }

  #parse(path: string): [start: PreferencesNode, names: string[]] {
    this.#live();
    if (typeof path === 'string') {
      const start = path.startsWith('/') ? this.#root : this;
      const names = path === '' || path === '/' ? [] : path.replace(/^\//, '').split('/');
      if (!names.includes('') && start.#depth + names.length <= MAX_DEPTH) return [start, names];
    }
    throw new KeelsonError(
      'ARGUMENT_INVALID',
      `${JSON.stringify(path)} is not a node's path. Write a/b or /a/b: no empty name, and at most ${MAX_DEPTH} deep.`,
    );
  }
}

export function childOf(store: Store, holder: Tree, key: string): Tree {
  if (!holder.children.has(key)) {
    store.touch();
    holder.children.set(key, emptyTree());
  }
  return holder.children.get(key)!;
}

function textOf(value: unknown): string | undefined {
  if (value instanceof Uint8Array) return Buffer.from(value).toString('base64');
  const isPlain = typeof value === 'string' || typeof value === 'number' || typeof value === 'boolean';
  return isPlain ? String(value) : undefined;
}
