const NONE: ReadonlySet<never> = new Set();

/** Sets by key. A key goes with its last member. */
export class Groups<Key, Member> {
  readonly #groups = new Map<Key, Set<Member>>();

  get isEmpty(): boolean {
    return this.#groups.size === 0;
  }

  /** The set is live: copy it before calling code that may change it. */
  get(key: Key): ReadonlySet<Member> {
    return this.#groups.get(key) ?? NONE;
  }

  add(key: Key, member: Member): void {
    this.#groups.set(key, (this.#groups.get(key) ?? new Set<Member>()).add(member));
  }

  delete(key: Key, member: Member): void {
    const group = this.#groups.get(key);
    if (group?.delete(member) && group.size === 0) this.#groups.delete(key);
  }
}
