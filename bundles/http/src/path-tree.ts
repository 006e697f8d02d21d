import { decodeSegment } from './paths.js';

interface Branch<Entry> {
  readonly children: Map<string, Branch<Entry>>;
  /** The best first. */
  entries: readonly Entry[];
}

export interface Match<Entry> {
  readonly entry: Entry;
  /** How many characters of the request's path it covers. */
  readonly length: number;
}

/** Entries by path prefix. A look-up costs by the path's depth, however many entries there are. */
export class PathTree<Entry extends { readonly segments: readonly string[] }> {
  readonly #root: Branch<Entry> = { children: new Map(), entries: [] };
  readonly #compare: (left: Entry, right: Entry) => number;
  readonly #ignoresCase: boolean;

  constructor(compare: (left: Entry, right: Entry) => number, { ignoresCase = false } = {}) {
    this.#compare = compare;
    this.#ignoresCase = ignoresCase;
  }

  get isEmpty(): boolean {
    return this.#root.children.size === 0 && this.#root.entries.length === 0;
  }

  add(entry: Entry): void {
    const branch = this.#grow(entry.segments).at(-1)!;
    branch.entries = [...branch.entries, entry].sort(this.#compare);
  }

  delete(entry: Entry): void {
    const trail = this.#grow(entry.segments);
    let branch = trail.pop()!;
    branch.entries = branch.entries.filter((each) => each !== entry);
    while (trail.length > 0 && branch.entries.length === 0 && branch.children.size === 0) {
      branch = trail.pop()!;
      branch.children.delete(this.#key(entry.segments[trail.length]!));
    }
  }

  /** The best entry at the longest prefix of a request's path. `passed` collects those of every prefix. */
  match(path: string, passed?: Entry[]): Match<Entry> | undefined {
    let entry: Entry | undefined;
    let length = 0;
    let branch: Branch<Entry> | undefined = this.#root;
    for (let end = 0; branch;) {
      if (branch.entries.length > 0) {
        entry = branch.entries[0];
        length = end;
        passed?.push(...branch.entries);
      }
      let start = end;
      while (start < path.length && path[start] === '/') start++;
      if (start === path.length || branch.children.size === 0) break;
      end = path.indexOf('/', start);
      if (end < 0) end = path.length;
      branch = branch.children.get(this.#key(decodeSegment(path.slice(start, end))));
    }
    return entry && { entry, length };
  }

  /** The branches from the root to these segments, made if need be. */
  #grow(segments: readonly string[]): Branch<Entry>[] {
    const trail = [this.#root];
    for (const segment of segments) {
      const { children } = trail.at(-1)!;
      const child = children.get(this.#key(segment)) ?? { children: new Map(), entries: [] };
      children.set(this.#key(segment), child);
      trail.push(child);
    }
    return trail;
  }

  #key(segment: string): string {
    return this.#ignoresCase ? segment.toLowerCase() : segment;
  }
}
