import { cpSync, mkdirSync, readdirSync, readFileSync, rmSync, statSync, symlinkSync } from 'node:fs';
import path from 'node:path';
import test from 'ava';
import { generateKey, inspectBundle, signBundle } from 'keelson/tooling';
import { extractBundle } from '../../build/archive/extract.js';
import { tarBytes, tarOfEntries, tgzBytes, zipBytes } from '../support/archives.js';
import { keelson } from '../support/cli.js';
import { tempFolder, writeFiles } from '../support/folders.js';
import { bundleBytes, storedRevisions, testFramework } from '../support/framework.js';
import { KEYS, signed } from './support.js';

const FILES = {
  'META-INF/MANIFEST.MF': 'Bundle-SymbolicName: cart\nBundle-Activator: index.js\n',
  'index.js': 'export function start() {}',
  'lib/größe.js': '',
  ['__proto__']: 'data',
};
const SIGNATURE = `META-INF/keelson-signatures/${KEYS.acme.fingerprint.slice(0, 32)}.json`;
const namesOf = async (source) => (await inspectBundle(source)).signers.map(({ name }) => name).sort();

async function unpacked(bytes) {
  const folder = tempFolder();
  await extractBundle(await bytes, folder);
  return folder;
}

async function signedFiles() {
  const folder = await unpacked(signed(zipBytes(FILES), 'acme'));
  return { ...FILES, [SIGNATURE]: readFileSync(path.join(folder, SIGNATURE), 'utf8') };
}

test('a signed zip, tar and tgz keep their form, and show their signer', async (t) => {
  for (const [pack, magic] of [
    [zipBytes, /^PK/],
    [tarBytes, /^package/],
    [tgzBytes, /^.\x8b/],
  ]) {
    const { context } = await testFramework(t);
    const bytes = await signed(pack(FILES), 'acme');
    t.regex(bytes.toString('latin1', 0, 8), magic);
    const bundle = await context.installBundle('cart', bytes);
    await bundle.start();
    t.deepEqual(bundle.signers, [{ name: 'acme', fingerprint: KEYS.acme.fingerprint, trusted: false }]);
    t.deepEqual(context.bundle.signers, []);
  }
});

test('a signature holds when the files are packed again in another way', async (t) => {
  const files = await signedFiles();
  const renamed = (rename) =>
    Object.fromEntries(Object.entries(files).map(([name, text]) => [rename(name), text]));
  for (const source of [
    tempFolder(files),
    tgzBytes(files),
    zipBytes({ ...renamed((name) => `cart/${name.normalize('NFD')}`), '__MACOSX/._cart': 'x' }),
    zipBytes(renamed((name) => (name.startsWith('META-INF') ? name.toLowerCase() : name))),
    zipBytes(renamed((name) => (name.startsWith('META-INF') ? name.toUpperCase() : name))),
    zipBytes({ ...files, [SIGNATURE]: `\uFEFF${files[SIGNATURE].replaceAll('\n', '\r\n')}` }),
  ])
    t.deepEqual(await namesOf(await source), ['acme']);
});

test('a file that was added, removed or changed is refused by name, and nothing stays', async (t) => {
  const storage = tempFolder();
  const { context } = await testFramework(t, { storage });
  const files = await signedFiles();
  const { 'lib/größe.js': _, ...fewer } = files;
  const edited = (from, to) => ({ ...files, [SIGNATURE]: files[SIGNATURE].replace(from, to) });
  for (const [content, message] of [
    [{ ...files, 'extra.js': '' }, /after acme signed it, "extra.js" was added/],
    [fewer, /"lib\/größe.js" was removed/],
    [{ ...files, 'index.js': '' }, /"index.js" was changed/],
    [{ ...files, ['__proto__']: '' }, /"__proto__" was changed/],
    [{ ...files, 'META-INF/MANIFEST.MF': 'not a header' }, /"META-INF\/MANIFEST.MF" was changed/],
    [{ ...files, 'META-INF/keelson-signatures/x.js': '' }, /x.js" is not a signature/],
    [{ ...files, 'META-INF/keelson-signatures/a/x.js': '' }, /a" is not a signature/],
    [{ ...files, 'META-INF/keelson-signatures/copy.json': files[SIGNATURE] }, /copy.json" has been altered/],
    [edited('"acme"', '"globex"'), /has been altered/],
    [edited('index.js', 'other.js'), /has been altered/],
    [edited('{', '{"more": 1,'), /is not a signature/],
  ]) {
    for (const pack of [zipBytes, tgzBytes, tempFolder])
      await t.throwsAsync(context.installBundle('x', await pack(content)), {
        code: 'SIGNATURE_INVALID',
        message,
      });
  }
  const newer = await zipBytes(edited('"format": 1', '"format": 2'));
  await t.throwsAsync(context.installBundle('x', newer), { code: 'SIGNATURE_TOO_NEW' });
  t.is(storedRevisions(storage), 0);
});

test('links, empty folders and programs are kept, and the first two are covered', async (t) => {
  const tar = await tarOfEntries([
    { name: 'package.json', content: { name: 'tool', dependencies: { zod: '*' } } },
    { name: 'run', content: 'x', mode: 0o755 },
    { name: 'link', type: 'symlink', linkname: 'run' },
    { name: 'empty', type: 'directory' },
  ]);
  const source = path.join(tempFolder({ tar }), 'tar');
  for (const name of ['a.jar', 'a.tgz']) {
    const output = path.join(tempFolder(), name);
    await signBundle(source, { key: KEYS.acme.privateFile, output });
    const folder = await unpacked(output);
    t.is(statSync(path.join(folder, 'link')).mode & 0o100, 0o100);
    rmSync(path.join(folder, 'link'));
    symlinkSync('package.json', path.join(folder, 'link'));
    // This would turn an import into an embedded package.
    mkdirSync(path.join(folder, 'node_modules/zod'), { recursive: true });
    await t.throwsAsync(inspectBundle(folder), {
      message: /"link" was changed, "node_modules\/zod" was added/,
    });
  }
});

test('several keys can sign, the result is reproducible, and a stale signature is dropped', async (t) => {
  const twice = await signed(zipBytes(FILES), 'acme', 'globex');
  t.deepEqual(await namesOf(twice), ['acme', 'globex']);
  t.deepEqual(await signed(twice, 'acme'), twice);
  const folder = writeFiles(await unpacked(twice), { 'new.js': '' });
  const { dropped } = await signBundle(folder, { key: KEYS.globex.privateFile });
  t.deepEqual([dropped, await namesOf(folder)], [[SIGNATURE], ['globex']]);
});

test('signers outlast a restart, and follow updates and rollbacks', async (t) => {
  const storage = tempFolder();
  const first = await testFramework(t, { storage });
  const installed = await first.context.installBundle('a', await signed(bundleBytes('a@1'), 'acme'));
  await installed.replace(await bundleBytes('a@2'));
  await first.framework.stop();
  const bundle = (await testFramework(t, { storage })).context.getBundle('a');
  t.deepEqual(bundle.signers, []);
  await bundle.rollback();
  t.is(bundle.signers[0].fingerprint, KEYS.acme.fingerprint);
});

test('keys are never overwritten, can be encrypted, and are kept out of bundles', async (t) => {
  const folder = tempFolder({ 'a.jar': await zipBytes(FILES) });
  const [jar, stem] = [path.join(folder, 'a.jar'), path.join(folder, 'me')];
  const { privateFile: key, publicFile } = generateKey(stem, 'secret');
  t.is(statSync(key).mode & 0o777, 0o600);
  t.throws(() => generateKey(stem), { code: 'KEY_EXISTS' });
  t.throws(() => generateKey(path.join(folder, 'two words')), { code: 'ARGUMENT_INVALID' });
  for (const passphrase of [undefined, 'wrong'])
    await t.throwsAsync(signBundle(jar, { key, passphrase }), { code: 'KEY_INVALID', message: /passphrase/ });
  await t.throwsAsync(signBundle(jar, { key: publicFile }), { message: /not an Ed25519 private key/ });
  await signBundle(jar, { key, passphrase: 'secret', name: 'Müller' });
  t.deepEqual(await namesOf(jar), ['Müller']);

  const project = tempFolder(FILES);
  cpSync(KEYS.acme.privateFile, path.join(project, 'acme.key'));
  await t.throwsAsync(signBundle(project, { key: KEYS.acme.privateFile }), {
    message: /the private key itself/,
  });
});

test('keygen, sign, verify and inspect', async (t) => {
  const cwd = tempFolder({ 'a.jar': await zipBytes(FILES) });
  const run = (line) => keelson(line.split(' '), { cwd });
  t.is((await run('keygen keys/me')).code, 0);
  t.like(await run('verify a.jar'), { code: 1, stderr: 'a.jar is not signed.\n' });
  t.regex((await run('sign a.jar --key keys/me.key')).stdout, /^Signed a.jar as me \(key \w{16}\)/);
  t.regex(
    (await run('verify a.jar --trust keys/me.pub')).stdout,
    /cart 0.0.0 is intact.*\n {2}me .*, trusted/,
  );
  const stranger = await keelson(['verify', 'a.jar', '--trust', KEYS.acme.publicFile], { cwd });
  t.is(stranger.code, 1);
  t.regex(stranger.stderr, /signed by me .* but by no key in/);
  t.regex((await run('inspect a.jar')).stdout, /^Signed by me \(key/m);
  t.deepEqual(readdirSync(cwd), ['a.jar', 'keys']);
});
