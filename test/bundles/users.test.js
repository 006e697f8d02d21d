import { existsSync, mkdirSync, readFileSync, rmSync, statSync } from 'node:fs';
import path from 'node:path';
import test from 'ava';
import { ADMIN_ROLE, UserAdmin, UserAdminListener, VIEWER_ROLE } from 'keelson/api';
import { tempFolder } from '../support/folders.js';
import { adminPassword, testServices } from '../support/serving.js';

async function directory(t, properties) {
  const world = await testServices(t, ['users'], properties);
  const restart = async () => {
    await world.bundles.users.stop();
    await world.bundles.users.start();
    return world.get(UserAdmin);
  };
  return {
    ...world,
    users: world.get(UserAdmin),
    restart,
    file: (name) => path.join(world.home, 'data', name),
  };
}

test('the first start generates a password that only the owner can read, and later ones keep it', async (t) => {
  const { users, home, file, restart, log } = await directory(t);
  const password = adminPassword(home);
  const stored = readFileSync(file('users.json'), 'utf8');
  t.not(password, adminPassword((await directory(t)).home));
  t.false(stored.includes(password) || JSON.stringify(log.getLog()).includes(password));
  if (process.platform !== 'win32') {
    for (const name of ['admin-password', 'users.json']) t.is(statSync(file(name)).mode & 0o777, 0o600);
  }
  t.deepEqual(await users.authenticate('admin', 'admin'), { status: 'refused' });
  const { authorization } = await (await restart()).authenticate('admin', password);
  t.deepEqual(authorization.getRoles(), ['admin', ADMIN_ROLE, VIEWER_ROLE]);
  t.is(readFileSync(file('users.json'), 'utf8'), stored);
});

test('a new password ends old logins and the file, and a reset makes another', async (t) => {
  const { users, home, file, framework } = await directory(t);
  const old = adminPassword(home);
  const { authorization } = await users.authenticate('admin', old);
  await users.createUser('ann');
  await users.getRole('admin').setCredential('password', 'caf\u00e9');
  t.false(authorization.hasRole(ADMIN_ROLE));
  t.false(existsSync(file('admin-password')));
  t.is((await users.authenticate('admin', old)).status, 'refused');
  t.true(await users.getRole('admin').hasCredential('password', 'cafe\u0301'));
  await framework.stop();

  const again = await directory(t, { 'keelson.home': home, 'keelson.users.admin.reset': 'true' });
  t.is((await again.users.authenticate('admin', adminPassword(home))).status, 'accepted');
  t.is(again.users.getRole('ann').type, 'user');
});

test('a group needs one basic member and all required ones, and cannot imply itself', async (t) => {
  const { users } = await directory(t);
  const ann = await users.createUser('ann');
  const [adults, citizens, voters, loop] = await Promise.all(
    ['adults', 'citizens', 'voters', 'loop'].map((name) => users.createGroup(name)),
  );
  await Promise.all([
    voters.addRequiredMember(adults),
    voters.addRequiredMember('citizens'),
    loop.addMember(loop),
  ]);
  await Promise.all([adults.addMember(ann), citizens.addMember(ann)]);
  const authorization = users.getAuthorization(ann);
  t.deepEqual(authorization.getRoles(), ['ann', 'adults', 'citizens']);
  t.true(await voters.addMember('user.anyone'));
  t.false(await voters.addMember(adults));
  t.true(authorization.hasRole('voters'));
  t.deepEqual(users.getAuthorization().getRoles(), []);
  await citizens.removeMember(ann);
  t.false(authorization.hasRole('voters'));

  t.true(await users.removeRole('ann'));
  await users.createUser('ann');
  t.deepEqual([adults.members, authorization.getRoles()], [[], []]);
  await t.throwsAsync(ann.setProperty('a', 'b'), { code: 'ROLE_UNKNOWN' });
  t.false(await users.removeRole('user.anyone'));
});

test('roles and properties last, and can be searched', async (t) => {
  const { users, restart, context } = await directory(t);
  const events = [];
  context.registerService(UserAdminListener, {
    roleChanged: ({ type, role }) => events.push(`${type} ${role.name}`),
  });
  const odd = await users.createUser('__proto__');
  await Promise.all([odd.setProperty('__proto__', 'x'), odd.setProperty('mail', 'a@example.org')]);
  const again = await restart();
  t.is(again.getUser('__proto__', 'x').name, '__proto__');
  t.like(again.getRoles('(mail=*@example.org)'), [{ name: '__proto__' }]);
  t.deepEqual(events, ['ROLE_CREATED __proto__', 'ROLE_CHANGED __proto__', 'ROLE_CHANGED __proto__']);
  await t.throwsAsync(users.createUser('late'), { code: 'SERVICE_UNREGISTERED' });
  await t.throwsAsync(again.createGroup('admin'), { code: 'ROLE_EXISTS' });
  await t.throwsAsync(again.getRole(ADMIN_ROLE).addMember('nobody'), { code: 'ROLE_UNKNOWN' });
  for (const name of ['', 'a:b', ' a', 'a\n', 7])
    await t.throwsAsync(again.createUser(name), { code: 'ARGUMENT_INVALID' });
});

test('repeated failures slow one client, also when they come at once', async (t) => {
  const { users, home } = await directory(t);
  const attempts = await Promise.all(
    Array.from({ length: 7 }, () => users.authenticate('admin', 'typo', 'a')),
  );
  t.deepEqual(
    attempts.slice(4).map(({ status }) => status),
    ['refused', 'throttled', 'throttled'],
  );
  t.is((await users.authenticate('admin', adminPassword(home), 'b')).status, 'accepted');
});

test('a change that cannot be stored does not happen', async (t) => {
  const { users, file } = await directory(t);
  mkdirSync(file('users.json.tmp'));
  await t.throwsAsync(users.createUser('ann'), { code: 'DATA_UNWRITABLE' });
  t.is(users.getRole('ann'), undefined);
  rmSync(file('users.json.tmp'), { recursive: true });
  t.is((await users.createUser('ann')).name, 'ann');
});

test('a damaged or newer database is refused untouched', async (t) => {
  for (const [content, code] of [
    ['{"format":2,"data":[]}', 'DATA_TOO_NEW'],
    ['{"format":1,"data":[{"name":"a"}]}', 'DATA_DAMAGED'],
  ]) {
    const home = tempFolder({ 'data/users.json': content });
    t.is((await t.throwsAsync(directory(t, { 'keelson.home': home }))).cause.code, code);
    t.is(readFileSync(path.join(home, 'data/users.json'), 'utf8'), content);
  }
});
