import { defineService } from '../model/service-key.js';

export const PreferencesService = defineService<PreferencesService>(
  'org.osgi.service.prefs.PreferencesService',
);

/** Each bundle has its own trees, which last until it is uninstalled. */
export interface PreferencesService {
  getSystemPreferences(): Preferences;
  getUserPreferences(user: string): Preferences;
  /** The users who have a tree. */
  getUsers(): string[];
}

/** A node of a tree. Values are kept as text; a getter gives its fallback for one that is absent or of another type. */
export interface Preferences {
  /** Empty for a root. */
  readonly name: string;
  readonly absolutePath: string;
  readonly parent: Preferences | undefined;

  put(key: string, value: string | number | boolean | Uint8Array): void;
  get(key: string): string | undefined;
  get(key: string, fallback: string): string;
  getNumber(key: string, fallback: number): number;
  getBoolean(key: string, fallback: boolean): boolean;
  getBytes(key: string, fallback: Uint8Array): Uint8Array;
  remove(key: string): void;
  /** Removes the values of this node, and leaves its children. */
  clear(): void;
  keys(): string[];

  childrenNames(): string[];
  /** The node at `a/b` from here or `/a/b` from the root, created if need be. */
  node(path: string): Preferences;
  /** With `''`, whether this node has not been removed. */
  nodeExists(path: string): boolean;
  /** Removes this node and all below it. Removing a user's root removes the user. */
  removeNode(): void;

  /** Changes are written soon by themselves. Once this resolves, those made so far survive a crash. */
  flush(): Promise<void>;
}
