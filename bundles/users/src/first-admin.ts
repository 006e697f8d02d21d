import { randomBytes } from 'node:crypto';
import { ADMIN_ROLE, VIEWER_ROLE } from 'keelson/api';
import { writeDurably } from '../../shared/durable.js';
import { newRole, type Database } from './database.js';
import { GENERATED, hashSecret } from './hashes.js';

export const ADMIN = 'admin';

/** Gives `admin` a new random password and the administrators' role. Other users are left as they are. */
export async function generateAdmin(database: Database, passwordFile: string): Promise<void> {
  const password = randomBytes(24).toString('base64url');
  // The file goes first: after a crash in between there is no database yet, and the next start begins again.
  await writeDurably(passwordFile, `${password}\n`);
  const hash = await hashSecret(password, GENERATED);
  await database.change((roles) => {
    const known = roles.get(ADMIN);
    const admin = known?.type === 'user' ? known : newRole(ADMIN, 'user');
    roles.set(ADMIN, { ...admin, credentials: { ...admin.credentials, password: hash } });
    for (const [name, member] of [
      [ADMIN_ROLE, ADMIN],
      [VIEWER_ROLE, ADMIN_ROLE],
    ] as const) {
      const group = roles.get(name);
      const members = [...new Set(group?.members).add(member)];
      roles.set(name, group?.type === 'group' ? { ...group, members } : newRole(name, 'group', members));
    }
    return true;
  });
}
