import { createHash } from 'node:crypto';
import { once } from 'node:events';
import { chmodSync, readdirSync, statSync, symlinkSync } from 'node:fs';
import { createServer } from 'node:http';
import path from 'node:path';
import { pathToFileURL } from 'node:url';
import { gzipSync } from 'node:zlib';
import test from 'ava';
import { extractBundle, readDescription } from '../../build/archive/extract.js';
import { digestOf, labelOf } from '../../build/archive/source.js';
import { tarBytes, tarOfEntries, tgzBytes, zipBytes, zipOfEntries } from '../support/archives.js';
import { tempFolder, writeFiles } from '../support/folders.js';
import { filesIn, HEADERS, MANIFEST, refused, unpack } from './support.js';

const FILES = { [MANIFEST]: HEADERS, 'lib/a.js': 'export default 1;', 'empty.txt': '' };
const FORMS = { zip: zipBytes, tar: tarBytes, tgz: tgzBytes, folder: tempFolder };
const renamed = (rename) => Object.entries(FILES).map(([name, content]) => ({ name: rename(name), content }));

for (const [form, pack] of Object.entries(FORMS)) {
  test(`a ${form} gives its files, with or without a top folder`, async (t) => {
    const { files, description, inventory } = await unpack(await pack(FILES));
    t.deepEqual(files, FILES);
    t.is(description.symbolicName, 'shop.cart');
    t.deepEqual(inventory, { files: 3, bytes: HEADERS.length + 17 });
    const nested = Object.entries(FILES).map(([name, content]) => [`top/${name}`, content]);
    t.deepEqual((await unpack(await pack(Object.fromEntries(nested)))).files, FILES);
  });

  test(`a ${form} with files of several megabytes is streamed whole`, async (t) => {
    const large = { 'a.txt': 'abcdefg'.repeat(700_000), '._a.txt': 'x'.repeat(2e6), ...FILES };
    const { files } = await unpack(await pack(large));
    t.true(files['a.txt'] === large['a.txt']);
    t.deepEqual({ ...files, 'a.txt': '' }, { ...FILES, 'a.txt': '' });
  });

  test(`names such as __proto__ in a ${form} are plain names`, async (t) => {
    const odd = {
      ...FILES,
      ['__proto__']: 'a',
      'constructor/prototype': 'b',
      '..a': 'c',
      'd e/ü%20.js': 'd',
    };
    t.deepEqual((await unpack(await pack(odd))).files, odd);
  });
}

test('an archive with thousands of entries gives them all', async (t) => {
  const many = Array.from({ length: 2100 }, (_, index) => ({ name: `d${index % 3}/` }));
  const entries = [...many, ...renamed((name) => name)];
  for (const pack of [zipOfEntries, tarOfEntries])
    t.deepEqual((await unpack(await pack(entries))).files, FILES);
});

const fixtures = new URL('fixtures/', import.meta.url);
for (const name of readdirSync(fixtures).filter((file) => file !== 'README.md')) {
  test(`${name} is read as its tool wrote it`, async (t) => {
    const { files, headers } = await unpack(new URL(name, fixtures));
    t.like(headers, { 'Bundle-SymbolicName': 'shop.cart', 'Bundle-Description': 'é'.repeat(60) });
    t.is(files['lib/café.js'], "export default 'café';\n");
    t.is(files[`lib/${'long'.repeat(20)}/${'name'.repeat(10)}.js`], "export default 'long';\n");
    t.is(Object.keys(files).length, name === 'npm-pack.tgz' ? 4 : 3);
  });
}

test("Finder's top folder, clutter and decomposed names are undone", async (t) => {
  const entries = [
    { name: 'My cart/' },
    ...renamed((name) => `My cart/${name}`),
    { name: 'My cart/cafe\u0301.js', content: 'x' },
    ...['__MACOSX/My cart/._empty.txt', '.DS_Store', '._My cart'].map((name) => ({ name, content: '?' })),
  ];
  for (const pack of [zipOfEntries, tarOfEntries]) {
    t.deepEqual((await unpack(await pack(entries))).files, { ...FILES, 'café.js': 'x' });
  }
});

test("Windows' backslashes, code page and clutter are undone", async (t) => {
  const zip = zipOfEntries([
    { name: 'lib\\' },
    ...renamed((name) => name.replace('/', '\\')),
    { name: Buffer.from('caf\x82.js', 'latin1'), content: 'x' },
    { name: 'desktop.ini' },
  ]);
  t.deepEqual((await unpack(zip)).files, { ...FILES, 'café.js': 'x' });
});

test('META-INF and the manifest may have any letter case', async (t) => {
  t.deepEqual((await unpack(zipOfEntries(renamed((name) => name.toLowerCase())))).files, FILES);
  t.deepEqual((await unpack(tempFolder({ 'Meta-Inf/Manifest.mf': HEADERS }))).files, { [MANIFEST]: HEADERS });
});

test('only the executable bit of a mode is kept', async (t) => {
  const entries = [
    ...renamed((name) => name),
    { name: 'run', mode: 0o104700 },
    { name: 'shy', mode: 0o100400 },
  ];
  for (const pack of [zipOfEntries, tarOfEntries]) {
    const { root } = await unpack(await pack(entries));
    const modes = ['run', 'shy'].map((name) => statSync(path.join(root, name)).mode & 0o7700);
    t.deepEqual(modes, [0o700, 0o600]);
  }
});

test('a source is a path, a file: URL or bytes, and its name does not matter', async (t) => {
  const bytes = await tgzBytes(FILES);
  const file = path.join(tempFolder({ 'a b#.zip': bytes }), 'a b#.zip');
  const relative = path.relative('.', file);
  const view = new Uint8Array([0, ...bytes, 0]).subarray(1, -1);
  const url = pathToFileURL(file);
  const digest = createHash('sha256').update(bytes).digest('hex');
  for (const source of [file, relative, `file:${relative}`, url, url.href, view, view.slice().buffer]) {
    t.like(await unpack(source), { files: FILES, digest });
    t.is(await digestOf(source), digest);
  }
});

test('what is no source is told so', async (t) => {
  const message = /no file or folder .*gone\.jar/;
  await refused(t, path.join(tempFolder(), 'gone.jar'), { code: 'SOURCE_NOT_FOUND', message });
  for (const source of ['', 7, null, {}, 'ftp://127.0.0.1/a.jar', 'http://']) {
    await refused(t, source, { code: 'SOURCE_INVALID' });
  }
  await refused(t, 'a\0b', { code: 'SOURCE_UNREADABLE' });
});

test('what is no bundle archive is named for what it is', async (t) => {
  const cases = [
    ['<!doctype html>', /a web page/],
    ['BZh91AY', /bzip2/],
    ['version https://git-lfs', /Git LFS pointer/],
    ['export default 1;', /not an archive/],
    [gzipSync('short'), /no tar archive inside/],
    [gzipSync(await tgzBytes(FILES)), /no tar archive inside/],
    [zipOfEntries([{ name: 'a', content: 'x'.repeat(20), method: 8, flags: 1 }]), /"a" is encrypted/],
    [zipOfEntries([{ name: 'a', method: 12 }]), /"a" uses compression 12/],
    [await tarOfEntries([{ name: 'a', type: 'fifo' }]), /"a" is a device, a pipe/],
  ];
  for (const [bytes, message] of cases) {
    await refused(t, Buffer.from(bytes), { code: 'ARCHIVE_UNSUPPORTED', message });
  }
});

test("a folder's digest follows its names, contents and modes, but not its version control", async (t) => {
  const folder = tempFolder(FILES);
  const digests = [await digestOf(folder)];
  writeFiles(folder, { '.git/HEAD': 'x', 'data/keelson-store/journal': 'x', 'data/b': '' });
  const { files, digest } = await unpack(folder);
  t.deepEqual(files, { ...FILES, 'data/b': '' });
  t.is(digest, await digestOf(tempFolder({ ...FILES, 'data/b': '' })));
  digests.push(digest, await digestOf(writeFiles(folder, { 'data/b': 'x' })));
  chmodSync(path.join(folder, 'data/b'), 0o755);
  t.is(new Set([...digests, await digestOf(folder)]).size, 4);
});

test('a package that is linked into node_modules from outside becomes an import', async (t) => {
  const json = { name: 'app', dependencies: { linked: '1.x', inner: '1.x' } };
  const folder = tempFolder({ 'package.json': json, 'node_modules/.pnpm/inner/index.js': '' });
  symlinkSync(tempFolder({ 'index.js': '' }), path.join(folder, 'node_modules/linked'));
  symlinkSync(path.join(folder, 'node_modules/.pnpm/inner'), path.join(folder, 'node_modules/inner'));
  const { headers, files } = await unpack(folder);
  t.is(headers['Import-Package'], 'linked;version="1.x"');
  t.is(files['node_modules/inner'], '-> .pnpm/inner');
});

test('a folder that has files is never unpacked into', async (t) => {
  const folder = tempFolder({ mine: 'x' });
  await t.throwsAsync(extractBundle(await zipBytes(FILES), folder), { message: /is not empty/ });
  t.deepEqual(filesIn(folder), { mine: 'x' });
});

test('readDescription judges a source as an install does', async (t) => {
  t.is((await readDescription(await zipBytes(FILES))).description.version.toString(), '1.2.3');
  const twice = zipOfEntries([...renamed((name) => name), { name: 'lib/a.js' }]);
  await t.throwsAsync(readDescription(twice), { code: 'ARCHIVE_DUPLICATE' });
});

async function serve(t, listener) {
  const server = createServer(listener).listen(0, '127.0.0.1');
  await once(server, 'listening');
  t.teardown(() => server.close().closeAllConnections());
  return `127.0.0.1:${server.address().port}`;
}

test('an http: URL is downloaded, with its credentials and through redirects', async (t) => {
  const bytes = await zipBytes(FILES);
  const host = await serve(t, (request, response) => {
    if (request.headers.authorization !== `Basic ${btoa('ann:p@ss')}`) response.writeHead(401).end();
    else if (request.url === '/latest') response.writeHead(302, { location: '/cart.jar' }).end();
    else response.end(bytes);
  });
  t.deepEqual((await unpack(`http://ann:p%40ss@${host}/latest`)).files, FILES);
  await t.throwsAsync(readDescription(`http://ann:wrong@${host}/a?token=secret`), {
    code: 'DOWNLOAD_FAILED',
    message: `http://${host}/a cannot be downloaded: the server answered with status 401.`,
  });
});

test('a download that is cut, endless, too large or stalled is refused', async (t) => {
  const answers = {
    '/cut': (response) => response.setHeader('content-length', 900).write('PK', () => response.destroy()),
    '/endless': (response) => response.write(Buffer.alloc(5000)),
    '/large': (response) => response.setHeader('content-length', 1e12).flushHeaders(),
    '/stalled': (response) => response.write('PK'),
  };
  const host = await serve(t, (request, response) => answers[request.url](response));
  await refused(t, `http://${host}/cut`, { code: 'DOWNLOAD_FAILED' });
  await refused(t, `http://${host}/endless`, { code: 'ARCHIVE_TOO_LARGE', limits: { archiveSize: 1000 } });
  await refused(t, `http://${host}/large`, { code: 'ARCHIVE_TOO_LARGE' });
  await refused(t, `http://${host}/stalled`, { message: /more than 30 ms/, limits: { downloadTime: 30 } });
  await refused(t, `https://${host}/`, { code: 'DOWNLOAD_FAILED' });
});

test('a label keeps no secret of a URL', (t) => {
  t.is(labelOf('https://ann:secret@example.com/a.jar?key=1#x'), 'https://example.com/a.jar');
  t.is(labelOf('https://ann:se/cret@example.com/a.jar'), 'https://example.com/a.jar');
  t.is(labelOf('/srv/what?.jar'), '/srv/what?.jar');
});
