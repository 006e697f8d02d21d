import { Filter, KeelsonError } from 'keelson';
import type { Authorization, Group, LoginResult, User, UserAdmin, UserAdminEvent } from 'keelson/api';
import { ANYONE, newRole, type Database, type RoleRecord } from './database.js';
import { Verifier } from './hashes.js';
import { authorize, Logins, MAX_NAME_LENGTH } from './logins.js';
import { StoredGroup, StoredUser, withoutMember, type RoleHost } from './roles.js';

export class StoredUserAdmin implements UserAdmin {
  readonly #database: Database;
  readonly #announce: (event: UserAdminEvent) => Promise<void>;
  readonly #host: RoleHost;
  readonly #logins: Logins;
  /** By id, so that a role is the same object each time. */
  readonly #views = new Map<string, User | Group>();

  constructor(database: Database, announce: (event: UserAdminEvent) => Promise<void>) {
    const verifier = new Verifier();
    this.#database = database;
    this.#announce = announce;
    this.#logins = new Logins(database, verifier);
    this.#host = {
      database,
      verifier,
      getRole: (name) => this.getRole(name),
      changed: (role) => announce({ type: 'ROLE_CHANGED', role }),
    };
  }

  createUser(name: string): Promise<User> {
    return this.#create(name, 'user') as Promise<User>;
  }

  createGroup(name: string): Promise<Group> {
    return this.#create(name, 'group') as Promise<Group>;
  }

  async removeRole(name: string): Promise<boolean> {
    let removed: RoleRecord | undefined;
    await this.#database.change((roles) => {
      removed = name === ANYONE ? undefined : roles.get(name);
      if (!removed) return false;
      for (const group of roles.values()) {
        const changed = withoutMember(group, name);
        if (changed) roles.set(group.name, changed);
      }
      return roles.delete(name);
    });
    if (!removed) return false;
    const role = this.#viewOf(removed);
    this.#views.delete(removed.id);
    await this.#announce({ type: 'ROLE_REMOVED', role });
    return true;
  }

  getRole(name: string): User | Group | undefined {
    const record = this.#database.roles.get(name);
    return record && this.#viewOf(record);
  }

  getRoles(filter?: string): (User | Group)[] {
    const parsed = filter === undefined || filter === null ? undefined : Filter.parse(filter);
    return [...this.#database.roles.values()]
      .filter(({ properties }) => parsed?.matches(properties) ?? true)
      .map((record) => this.#viewOf(record));
  }

  getUser(key: string, value: string): User | undefined {
    const users = [...this.#database.roles.values()].filter(
      ({ type, properties }) =>
        type === 'user' && Object.hasOwn(properties, key) && properties[key] === value,
    );
    return users.length === 1 ? (this.#viewOf(users[0]!) as User) : undefined;
  }

  getAuthorization(user?: User): Authorization {
    return authorize(this.#database, user?.name, ({ id }) => !user || this.#views.get(id) === user);
  }

  authenticate(name: string, password: string, client?: string): Promise<LoginResult> {
    return this.#logins.authenticate(name, password, client);
  }

  async #create(name: string, type: RoleRecord['type']): Promise<User | Group> {
    // HTTP Basic ends a user's name at the first colon.
    const forbidden = type === 'user' ? /^\s|\s$|[\p{Cc}:]/u : /^\s|\s$|\p{Cc}/u;
    if (typeof name !== 'string' || name === '' || name.length > MAX_NAME_LENGTH || forbidden.test(name)) {
      throw new KeelsonError(
        'ARGUMENT_INVALID',
        `A ${type}'s name has 1 to ${MAX_NAME_LENGTH} characters, no control character or outer space, ` +
          'and for a user no colon.',
      );
    }
    const record = newRole(name, type);
    await this.#database.change((roles) => {
      const taken = roles.get(name);
      if (taken)
        throw new KeelsonError(
          'ROLE_EXISTS',
          `There is a ${taken.type} ${name} already. Choose another name.`,
        );
      roles.set(name, record);
      return true;
    });
    const role = this.#viewOf(record);
    await this.#announce({ type: 'ROLE_CREATED', role });
    return role;
  }

  #viewOf(record: RoleRecord): User | Group {
    const View = record.type === 'user' ? StoredUser : StoredGroup;
    const view = this.#views.get(record.id) ?? new View(this.#host, record);
    this.#views.set(record.id, view);
    return view;
  }
}
