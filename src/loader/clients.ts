/** Who uses a bundle's packages. It holds them weakly, as an exporter must not keep its importers alive. */
export class Clients<Client extends { readonly clients: Clients<Client> }> {
  readonly #members = new Set<WeakRef<Client>>();
  readonly #joined = new Set<Clients<Client>>();
  readonly #owner: Client;
  #reference: WeakRef<Client> | undefined;

  constructor(owner: Client) {
    this.#owner = owner;
  }

  /** Makes the owner a client of the owner of `exporter`. */
  join(exporter: Clients<Client>): void {
    exporter.#members.add((this.#reference ??= new WeakRef(this.#owner)));
    this.#joined.add(exporter);
  }

  leaveAll(): void {
    for (const exporter of this.#joined) exporter.#members.delete(this.#reference!);
    this.#joined.clear();
  }

  /** The owner, its clients, their clients, and so on. */
  *all(): Generator<Client> {
    const found = new Set([this.#owner]);
    for (const client of found) {
      yield client;
      for (const reference of client.clients.#members) {
        const member = reference.deref();
        if (member) found.add(member);
      }
    }
  }
}
