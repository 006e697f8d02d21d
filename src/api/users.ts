import { defineService } from '../model/service-key.js';

/** The group whose members may change the runtime. It is a member of the viewers' group. */
export const ADMIN_ROLE = 'keelson.admin';
/** The group whose members may look at the runtime. */
export const VIEWER_ROLE = 'keelson.viewer';

export const UserAdmin = defineService<UserAdmin>('org.osgi.service.useradmin.UserAdmin');

/** Users and groups share one set of names. A change has taken effect, and survives a crash, once it resolves. */
export interface UserAdmin {
  createUser(name: string): Promise<User>;
  createGroup(name: string): Promise<Group>;
  /** False if there was none. It also leaves every group. */
  removeRole(name: string): Promise<boolean>;
  /** `user.anyone` is a group that always exists, and that everyone implies. */
  getRole(name: string): User | Group | undefined;
  /** Those whose properties match the filter, or all. */
  getRoles(filter?: string): (User | Group)[];
  /** The user with this property, if there is exactly one. */
  getUser(key: string, value: string): User | undefined;
  /** Without a user, that of the anonymous one. */
  getAuthorization(user?: User): Authorization;
  /** Checks the credential `password`. After repeated failures, attempts from `client` (an address) are slowed. */
  authenticate(name: string, password: string, client?: string): Promise<LoginResult>;
}

export interface Role {
  readonly name: string;
  readonly type: 'user' | 'group';
  readonly properties: Readonly<Record<string, string>>;
  /** `undefined` removes it. */
  setProperty(key: string, value: string | undefined): Promise<void>;
}

export interface User extends Role {
  readonly type: 'user';
  /** Only a scrypt hash of it is kept. `undefined` removes it. */
  setCredential(key: string, value: string | undefined): Promise<void>;
  hasCredential(key: string, value: string): Promise<boolean>;
}

/** A user implies a group by implying all of its required members and at least one of its basic members. */
export interface Group extends Role {
  readonly type: 'group';
  readonly members: readonly (User | Group)[];
  readonly requiredMembers: readonly (User | Group)[];
  /** These take a role or its name, and give false if there was nothing to change. */
  addMember(role: Role | string): Promise<boolean>;
  addRequiredMember(role: Role | string): Promise<boolean>;
  removeMember(role: Role | string): Promise<boolean>;
}

/** Follows later changes. It has no roles once its user is removed or User Admin stops. */
export interface Authorization {
  readonly name: string | undefined;
  hasRole(name: string): boolean;
  /** The user's own name and the groups implied, without `user.anyone`. */
  getRoles(): string[];
}

/** An accepted login's authorization also loses its roles when the password changes, so a session can keep it. */
export type LoginResult =
  | { readonly status: 'accepted'; readonly authorization: Authorization }
  | { readonly status: 'refused' }
  | { readonly status: 'throttled'; readonly retryAfterSeconds: number };

export const UserAdminListener = defineService<UserAdminListener>(
  'org.osgi.service.useradmin.UserAdminListener',
);

export interface UserAdminListener {
  roleChanged(event: UserAdminEvent): unknown;
}

export interface UserAdminEvent {
  readonly type: 'ROLE_CREATED' | 'ROLE_CHANGED' | 'ROLE_REMOVED';
  readonly role: User | Group;
}
