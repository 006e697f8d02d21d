import type { Authorization, LoginResult } from 'keelson/api';
import { ANYONE, impliedRoles, type Database, type RoleRecord } from './database.js';
import type { Verifier } from './hashes.js';
import { credentialOf } from './roles.js';
import { Throttle } from './throttle.js';

export const MAX_NAME_LENGTH = 256;
const MAX_WAITING = 100;

/** `holds` says whether the user's present record is still the one that was authorized. */
export function authorize(
  database: Database,
  name: string | undefined,
  holds: (record: RoleRecord) => boolean,
): Authorization {
  const implied = (): Set<string> => {
    const record = database.roles.get(name ?? ANYONE);
    return record && holds(record) ? impliedRoles(database.roles, name) : new Set();
  };
  return Object.freeze({
    name,
    hasRole: (role: string) => implied().has(role),
    getRoles: () => [...implied()].filter((role) => role !== ANYONE),
  });
}

/** Checks passwords one at a time, so that parallel guesses gain nothing and file work still finds a free thread. */
export class Logins {
  readonly #database: Database;
  readonly #verifier: Verifier;
  readonly #throttle = new Throttle();
  #tail: Promise<unknown> = Promise.resolve();
  #waiting = 0;

  constructor(database: Database, verifier: Verifier) {
    this.#database = database;
    this.#verifier = verifier;
  }

  async authenticate(name: string, password: string, client = ''): Promise<LoginResult> {
    if (typeof name !== 'string' || typeof password !== 'string' || name.length > MAX_NAME_LENGTH)
      return { status: 'refused' };
    const attempt = (): Promise<LoginResult> => this.#attempt(name, password, `${client} ${name}`);
    const hash = credentialOf(this.#database.roles.get(name), 'password');
    if (this.#verifier.isProven(password, hash)) return attempt();
    if (this.#waiting >= MAX_WAITING) {
      // The answer tells a wrong password from a proven one, so it counts as a guess.
      this.#throttle.fail(`${client} ${name}`);
      return { status: 'throttled', retryAfterSeconds: 1 };
    }
    this.#waiting++;
    const result = this.#tail.then(attempt).finally(() => this.#waiting--);
    this.#tail = Promise.allSettled([result]);
    return result;
  }

  async #attempt(name: string, password: string, key: string): Promise<LoginResult> {
    const retryAfterSeconds = this.#throttle.secondsToWait(key);
    if (retryAfterSeconds > 0) return { status: 'throttled', retryAfterSeconds };
    const hash = credentialOf(this.#database.roles.get(name), 'password');
    const holds = (record: RoleRecord): boolean => credentialOf(record, 'password') === hash;
    if (!(await this.#verifier.verify(password, hash))) {
      this.#throttle.fail(key);
      return { status: 'refused' };
    }
    this.#throttle.succeed(key);
    return { status: 'accepted', authorization: authorize(this.#database, name, holds) };
  }
}
