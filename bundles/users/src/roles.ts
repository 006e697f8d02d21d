import { KeelsonError } from 'keelson';
import type { Group, Role, User } from 'keelson/api';
import { ANYONE, type Database, type RoleRecord, type Roles } from './database.js';
import { hashSecret, type Hash, type Verifier } from './hashes.js';

/** What a role needs of its User Admin. */
export interface RoleHost {
  readonly database: Database;
  readonly verifier: Verifier;
  getRole(name: string): User | Group | undefined;
  changed(role: User | Group): Promise<void>;
}

type Edit = (
  record: RoleRecord,
  roles: Roles,
) => Partial<RoleRecord> | undefined | Promise<Partial<RoleRecord>>;

/** A view of a stored role. The record, with its hashes, is never handed out. */
abstract class StoredRole {
  readonly name: string;
  readonly #id: string;
  readonly #host: RoleHost;

  constructor(host: RoleHost, { id, name }: RoleRecord) {
    this.name = name;
    this.#id = id;
    this.#host = host;
  }

  get properties(): Readonly<Record<string, string>> {
    return Object.freeze({ ...this.record?.properties });
  }

  async setProperty(key: string, value: string | undefined): Promise<void> {
    requireText(key, value, 'property');
    await this.edit(({ properties }) => ({ properties: withEntry(properties, key, value) }));
  }

  protected get host(): RoleHost {
    return this.#host;
  }

  protected get record(): RoleRecord | undefined {
    const record = this.#host.database.roles.get(this.name);
    return record?.id === this.#id ? record : undefined;
  }

  protected async edit(edit: Edit): Promise<boolean> {
    const isChanged = await this.#host.database.change(async (roles) => {
      const { record } = this;
      if (!record) throw unknownRole(this.name);
      const changes = await edit(record, roles);
      if (changes) roles.set(this.name, { ...record, ...changes });
      return changes !== undefined;
    });
    if (isChanged) await this.#host.changed(this as unknown as User | Group);
    return isChanged;
  }
}

export class StoredUser extends StoredRole implements User {
  readonly type = 'user';

  async setCredential(key: string, value: string | undefined): Promise<void> {
    requireText(key, value, 'credential');
    if (value === '') {
      throw new KeelsonError(
        'ARGUMENT_INVALID',
        'A credential cannot be empty. To remove it, give undefined.',
      );
    }
    await this.edit(async ({ credentials }) => ({
      credentials: withEntry(credentials, key, value === undefined ? value : await hashSecret(value)),
    }));
  }

  async hasCredential(key: string, value: string): Promise<boolean> {
    return typeof value === 'string' && this.host.verifier.verify(value, credentialOf(this.record, key));
  }
}

export class StoredGroup extends StoredRole implements Group {
  readonly type = 'group';

  get members(): (User | Group)[] {
    return this.#rolesIn('members');
  }

  get requiredMembers(): (User | Group)[] {
    return this.#rolesIn('requiredMembers');
  }

  addMember(role: Role | string): Promise<boolean> {
    return this.#add(role, 'members');
  }

  addRequiredMember(role: Role | string): Promise<boolean> {
    return this.#add(role, 'requiredMembers');
  }

  removeMember(role: Role | string): Promise<boolean> {
    return this.edit((record) => withoutMember(record, nameOf(role)));
  }

  #rolesIn(list: 'members' | 'requiredMembers'): (User | Group)[] {
    return this.record?.[list].flatMap((name) => this.host.getRole(name) ?? []) ?? [];
  }

  #add(role: Role | string, list: 'members' | 'requiredMembers'): Promise<boolean> {
    return this.edit((record, roles) => {
      const name = nameOf(role);
      if (!roles.has(name)) throw unknownRole(name);
      return this.name === ANYONE || hasMember(record, name)
        ? undefined
        : { [list]: [...record[list], name] };
    });
  }
}

export function credentialOf(record: RoleRecord | undefined, key: string): Hash | undefined {
  return record && Object.hasOwn(record.credentials, key) ? record.credentials[key] : undefined;
}

/** Undefined if it is no member. */
export function withoutMember(group: RoleRecord, name: string): RoleRecord | undefined {
  if (!hasMember(group, name)) return undefined;
  const others = (names: readonly string[]): string[] => names.filter((each) => each !== name);
  return { ...group, members: others(group.members), requiredMembers: others(group.requiredMembers) };
}

function hasMember({ members, requiredMembers }: RoleRecord, name: string): boolean {
  return members.includes(name) || requiredMembers.includes(name);
}

function nameOf(role: Role | string): string {
  return typeof role === 'string' ? role : role?.name;
}

function withEntry<T>(
  record: Readonly<Record<string, T>>,
  key: string,
  value: T | undefined,
): Record<string, T> {
  const others = Object.entries(record).filter(([each]) => each !== key);
  return Object.fromEntries(value === undefined ? others : [...others, [key, value]]);
}

function requireText(key: unknown, value: unknown, what: string): void {
  if (typeof key === 'string' && (typeof value === 'string' || value === undefined)) return;
  throw new KeelsonError('ARGUMENT_INVALID', `The key and the value of a ${what} must be text.`);
}

function unknownRole(name: string): KeelsonError {
  return new KeelsonError(
    'ROLE_UNKNOWN',
    `There is no user or group ${JSON.stringify(name)}. Create it first.`,
  );
}
