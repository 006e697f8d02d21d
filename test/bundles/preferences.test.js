import { existsSync, mkdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import test from 'ava';
import { PreferencesService } from 'keelson/api';
import { tempFolder } from '../support/folders.js';
import { bundleBytes } from '../support/framework.js';
import { testServices } from '../support/serving.js';

async function shopWithPreferences(t, options) {
  const world = await testServices(t, ['preferences'], {}, options);
  const shop = await world.start('shop');
  const service = () => world.get(PreferencesService, shop.context);
  const file = shop.context.getDataFile('.keelson/preferences.json');
  return { ...world, shop, service, file, root: service().getSystemPreferences() };
}

test('values keep their types, and one of another type gives the fallback', async (t) => {
  const { root } = await shopWithPreferences(t);
  for (const [key, value] of Object.entries({
    n: 1.5,
    b: false,
    bytes: Uint8Array.of(0, 255),
    text: 'hi!',
    none: '',
  }))
    root.put(key, value);
  t.deepEqual([root.get('n'), root.getNumber('n', 0), root.getBoolean('b', true)], ['1.5', 1.5, false]);
  t.deepEqual(root.getBytes('bytes'), Uint8Array.of(0, 255));
  t.deepEqual(
    [root.getNumber('text', 7), root.getNumber('none', 7), root.getBoolean('text', true)],
    [7, 7, true],
  );
  t.deepEqual([root.getBytes('text', null), root.get('constructor', 'no')], [null, 'no']);
  t.throws(() => root.put('a', {}), { code: 'ARGUMENT_INVALID' });
});

test('nodes form a tree', async (t) => {
  const { root } = await shopWithPreferences(t);
  const leaf = root.node('a/b');
  t.deepEqual([root.absolutePath, leaf.absolutePath, leaf.name], ['/', '/a/b', 'b']);
  t.is(leaf.node('/a'), leaf.parent);
  t.deepEqual(
    [leaf.nodeExists('/a/b'), root.nodeExists('a/c'), root.node('a').childrenNames()],
    [true, false, ['b']],
  );
  for (const path of ['a//b', 'a/', 'x/'.repeat(200) + 'x'])
    t.throws(() => root.node(path), { code: 'ARGUMENT_INVALID' });
  leaf.parent.removeNode();
  t.not(root.node('a/b'), leaf);
  t.false(leaf.nodeExists(''));
  t.throws(() => leaf.get('a'), { code: 'PREFERENCES_REMOVED' });
});

test('each bundle and each user has a tree', async (t) => {
  const { service, root, get } = await shopWithPreferences(t);
  root.put('a', 'system');
  for (const user of ['ann', '../__proto__']) service().getUserPreferences(user).put('a', user);
  t.is(get(PreferencesService).getSystemPreferences().get('a'), undefined);
  t.is(service().getUserPreferences('ann').get('a'), 'ann');
  service().getUserPreferences('ann').removeNode();
  t.deepEqual(service().getUsers(), ['../__proto__']);
});

test('they outlast a replacement, the service and a restart, without a flush', async (t) => {
  const storage = tempFolder();
  const { shop, service, root, bundles, framework } = await shopWithPreferences(t, { storage });
  root.node('__proto__').put('__proto__', 1);
  await shop.replace(await bundleBytes('shop@2.0.0'));
  t.throws(() => root.put('late', 1), { code: 'SERVICE_UNREGISTERED' });
  service().getSystemPreferences().put('b', 2);
  await bundles.preferences.uninstall();
  await framework.stop();

  const { context, get } = await testServices(t, ['preferences'], {}, { storage });
  const again = get(PreferencesService, context.getBundle(shop.id).context).getSystemPreferences();
  t.deepEqual([again.node('__proto__').get('__proto__'), again.get('b')], ['1', '2']);
});

test('a failed flush is tried again, and an uninstall leaves nothing', async (t) => {
  const { root, file, shop } = await shopWithPreferences(t);
  mkdirSync(`${file}.tmp`);
  root.put('a', 'kept');
  await t.throwsAsync(root.flush(), { code: 'DATA_UNWRITABLE' });
  rmSync(`${file}.tmp`, { recursive: true });
  await root.flush();
  t.regex(readFileSync(file, 'utf8'), /kept/);
  root.put('a', 'unsaved');
  await shop.uninstall();
  t.false(existsSync(file));
});

test('a newer file is refused untouched', async (t) => {
  const { shop, service, file } = await shopWithPreferences(t);
  await shop.stop();
  writeFileSync(file, '{"format":2}');
  await shop.start();
  t.throws(() => service().getSystemPreferences(), { code: 'DATA_TOO_NEW' });
  await shop.stop();
  t.is(readFileSync(file, 'utf8'), '{"format":2}');
});
