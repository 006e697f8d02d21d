import { decodeSegment } from './paths.js';

const SLASH = 0x2f;
const PERCENT = 0x25;

/** A look-up reads as few objects as it can, since among many routes most are out of the processor's cache. */
class Branch<Entry> {
  /** Undefined in place of an empty map. */
  children: Map<string, Branch<Entry>> | undefined;
  best: Entry | undefined;
  entries: readonly Entry[] = [];

  get isEmpty(): boolean {
    return !this.children && !this.best;
  }

  setEntries(entries: readonly Entry[]): void {
    this.entries = entries;
    this.best = entries[0];
  }
}

export interface Match<Entry> {
  readonly entry: Entry;
  /** How many characters of the request's path it covers. */
  readonly length: number;
}

/** Entries by path prefix. A look-up costs by the path's depth, however many entries there are. */
export class PathTree<Entry extends { readonly segments: readonly string[] }> {
  readonly #root = new Branch<Entry>();
  readonly #compare: (left: Entry, right: Entry) => number;
  readonly #ignoresCase: boolean;

  constructor(compare: (left: Entry, right: Entry) => number, { ignoresCase = false } = {}) {
    this.#compare = compare;
    this.#ignoresCase = ignoresCase;
  }

  get isEmpty(): boolean {
    return this.#root.isEmpty;
  }

  /** Gives all entries at its path, the best first. */
  add(entry: Entry): readonly Entry[] {
    const branch = this.#grow(entry.segments).at(-1)!;
    branch.setEntries([...branch.entries, entry].sort(this.#compare));
    return branch.entries;
  }

  delete(entry: Entry): void {
    const trail = this.#grow(entry.segments);
    let branch = trail.pop()!;
    branch.setEntries(branch.entries.filter((each) => each !== entry));
    while (trail.length > 0 && branch.isEmpty) {
      branch = trail.pop()!;
      branch.children!.delete(this.#key(entry.segments[trail.length]!));
      if (branch.children!.size === 0) branch.children = undefined;
    }
  }

  /** The best entry at the longest prefix of a request's path. `passed` collects those of every prefix. */
  match(path: string, passed?: Entry[]): Match<Entry> | undefined {
    let entry: Entry | undefined;
    let length = 0;
    let branch: Branch<Entry> | undefined = this.#root;
    for (let end = 0; branch;) {
      if (branch.best) {
        entry = branch.best;
        length = end;
        passed?.push(...branch.entries);
      }
      while (end < path.length && path.charCodeAt(end) === SLASH) end++;
      if (end === path.length || !branch.children) break;
      const start = end;
      let isEncoded = false;
      for (; end < path.length && path.charCodeAt(end) !== SLASH; end++)
        isEncoded ||= path.charCodeAt(end) === PERCENT;
      const segment = path.slice(start, end);
      branch = branch.children.get(this.#key(isEncoded ? decodeSegment(segment) : segment));
    }
    return entry && { entry, length };
  }

  /** The branches from the root to these segments, made if need be. */
  #grow(segments: readonly string[]): Branch<Entry>[] {
    const trail = [this.#root];
    for (const segment of segments) {
      const children = (trail.at(-1)!.children ??= new Map<string, Branch<Entry>>());
      const child = children.get(this.#key(segment)) ?? new Branch<Entry>();
      children.set(this.#key(segment), child);
      trail.push(child);
    }
    return trail;
  }

  #key(segment: string): string {
    return this.#ignoresCase ? segment.toLowerCase() : segment;
  }
}
