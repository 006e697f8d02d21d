import { execFile } from 'node:child_process';
import { readdirSync, realpathSync, symlinkSync } from 'node:fs';
import path from 'node:path';
import { promisify } from 'node:util';
import { gzipSync } from 'node:zlib';
import test from 'ava';
import fc from 'fast-check';
import { KeelsonError } from '../../build/model/errors.js';
import { tarBytes, tarOfEntries, tgzBytes, zipBytes, zipOfEntries } from '../support/archives.js';
import { tempFolder } from '../support/folders.js';
import { HEADERS, MANIFEST, refused, unpack } from './support.js';

const manifest = { name: MANIFEST, content: HEADERS };
const FILES = { [MANIFEST]: HEADERS, 'a.js': 'export default 1;' };
const zip = (...entries) => zipOfEntries([manifest, ...entries]);
const tar = (...entries) => tarOfEntries([manifest, ...entries]);
const link = (name, linkname) => ({ name, linkname, type: 'symlink' });
const zipLink = (name, content) => ({ name, content, mode: 0o120777 });

function onlyKeelsonErrors(error) {
  if (!(error instanceof KeelsonError) || error.code.startsWith('STORE_')) throw error;
}

const WHOLE = {
  // The inner archive is stored, so one cut ends with a valid end record.
  zip: () => zip({ name: 'inner.jar', content: zip() }, { name: 'b', content: 'b', method: 8 }),
  // A cut after the zeros looks like the mark that ends an archive.
  tar: () => tar({ name: 'zeros', content: Buffer.alloc(1024) }),
  tgz: () => tgzBytes(FILES),
};

for (const [form, make] of Object.entries(WHOLE)) {
  test(`a ${form} that is cut at any byte is refused`, async (t) => {
    const bytes = await make();
    await unpack(bytes);
    for (let length = 0; length < bytes.length; length++) {
      const { code } = await refused(t, bytes.subarray(0, length), {}, `${length} bytes`);
      t.regex(
        code,
        length > 262 ? /^ARCHIVE_CORRUPT$/ : /^ARCHIVE_(CORRUPT|UNSUPPORTED)$/,
        `${length} bytes`,
      );
    }
  });
}

test('a cut tar is refused inside a whole gzip file too, also when that is streamed', async (t) => {
  const bytes = await tar({ name: 'zeros', content: Buffer.alloc(5 * 2 ** 20) });
  const expected = { code: 'ARCHIVE_CORRUPT', message: /^cart\.jar is damaged or incomplete/ };
  for (const length of [1024, 4096, -512, -1024, -2048]) {
    await refused(t, gzipSync(bytes.subarray(0, length)), expected);
  }
  for (const length of [-1, -8, -100]) await refused(t, gzipSync(bytes).subarray(0, length), expected);
});

test('a changed byte in a zip or tgz never changes the content of a file unnoticed', async (t) => {
  const archives = [
    await zipBytes(FILES),
    zip({ name: 'a.js', content: FILES['a.js'] }),
    await tgzBytes(FILES),
  ];
  const change = async (archive, place, bits) => {
    const bytes = Buffer.from(archive);
    bytes[place % bytes.length] ^= bits;
    const result = await unpack(bytes).catch(onlyKeelsonErrors);
    if (result) t.deepEqual(result.files, FILES);
  };
  const inputs = [fc.constantFrom(...archives), fc.nat(), fc.integer({ min: 1, max: 255 })];
  await fc.assert(fc.asyncProperty(...inputs, change), { seed: 1, numRuns: 300 });
});

test('a zip that declares fewer entries than it lists is refused', async (t) => {
  const bytes = zip({ name: 'a.js' });
  for (const place of [14, 12]) bytes.writeUInt16LE(1, bytes.length - place);
  await refused(t, bytes, { code: 'ARCHIVE_CORRUPT', message: /more than the 1 entries/ });
});

test('a zip entry that is not of its declared size is refused', async (t) => {
  for (const size of [10, 2e6, 4e6]) {
    const bomb = zip({ name: 'bomb', content: Buffer.alloc(3e6), method: 8, size });
    await refused(t, bomb, { code: 'ARCHIVE_CORRUPT', message: /in "bomb"/ });
  }
});

test('a name that leaves the bundle is refused', async (t) => {
  const outside = path.join(tempFolder(), 'x');
  for (const name of [
    '../x',
    'a/../../x',
    '..\\x',
    outside,
    'C:\\x',
    'C:x',
    'n'.repeat(300),
    'n/'.repeat(600),
  ]) {
    for (const pack of [zip, tar]) await refused(t, await pack({ name }), { code: 'ARCHIVE_UNSAFE' }, name);
  }
  await refused(t, zip({ name: 'a\0b' }), { code: 'ARCHIVE_UNSAFE' });
  t.deepEqual(readdirSync(path.dirname(outside)), []);
});

test('a link that leaves the bundle is refused', async (t) => {
  const expected = { code: 'ARCHIVE_UNSAFE', message: /"a\/out" is a link to .* outside the bundle/ };
  for (const target of ['../..', '../../x', 'b/../../../x', tempFolder()]) {
    await refused(t, await tar(link('a/out', target)), expected);
    await refused(t, await tar({ name: 'a/out', linkname: target, type: 'link' }), expected);
    await refused(t, zip(zipLink('a/out', target)), expected);
    const folder = tempFolder({ ...FILES, 'a/b/c': '' });
    symlinkSync(target, path.join(folder, 'a/out'));
    await refused(t, folder, expected);
  }
});

test('links inside the bundle work', async (t) => {
  const file = { name: 'lib/a.js', content: 'a' };
  const { files } = await unpack(
    await tar(link('bin/a', '../lib/a.js'), file, { name: 'copy', type: 'link', linkname: 'lib/a.js' }),
  );
  t.like(files, { 'bin/a': '-> ../lib/a.js', copy: 'a' });
  t.like((await unpack(zip(zipLink('l', 'lib/'), file))).files, { l: '-> lib' });
});

test('no chain of links leads outside', async (t) => {
  const pathOf = (...parts) =>
    fc.array(fc.constantFrom(...parts), { minLength: 1, maxLength: 3 }).map((names) => names.join('/'));
  const entry = fc.tuple(pathOf('a', 'b', 'c'), fc.option(pathOf('a', 'b', 'c', '..', '.')));
  const stayInside = async (entries) => {
    const bytes = zip(...entries.map(([name, target]) => (target ? zipLink(name, target) : { name })));
    const { root, files = {} } = (await unpack(bytes).catch(onlyKeelsonErrors)) ?? {};
    for (const name of Object.keys(files)) {
      try {
        t.true(`${realpathSync.native(path.join(root, name))}/`.startsWith(`${root}/`));
      } catch (error) {
        t.regex(error.code, /^(ENOENT|ELOOP|ENOTDIR)$/);
      }
    }
  };
  const throughLink = [
    ['a/b', '..'],
    ['c', 'a/b/..'],
  ];
  const property = fc.asyncProperty(fc.array(entry, { maxLength: 4 }), stayInside);
  await fc.assert(property, { seed: 2, numRuns: 150, examples: [[throughLink]] });
});

test('a name that is there twice is refused', async (t) => {
  const pairs = [
    ['a.js', 'a.js'],
    ['d/a.js', 'd\\a.js'],
    ['a.js', './a.js'],
    ['a', 'a/b/c'],
    ['a/b', 'a'],
    ['café', 'cafe\u0301'],
    ['a', 'meta-inf/manifest.mf'],
  ];
  for (const names of pairs) {
    const entries = names.map((name, index) => ({ name, content: String(index) }));
    for (const pack of [zip, tar]) {
      await refused(t, await pack(...entries), { code: 'ARCHIVE_DUPLICATE' }, names.join());
    }
  }
  await refused(t, await tar(link('a', '.'), { name: 'a/b' }), { code: 'ARCHIVE_DUPLICATE' });
  await refused(t, zip(manifest), { message: /"META-INF\/MANIFEST.MF" twice/ });
});

test("the same file twice, as some of npm's releases packed it, is taken once", async (t) => {
  const packed = (second) =>
    tarBytes({ 'package/package.json': { name: 'a' }, 'package/./a.js': 'x', 'package/a.js': second });
  t.is((await unpack(await packed('x'))).files['a.js'], 'x');
  await refused(t, await packed('y'), { code: 'ARCHIVE_DUPLICATE' });
});

test('each limit holds exactly, and its error names the property', async (t) => {
  const exact = {
    'keelson.limit.unpacked.size': ['unpackedSize', HEADERS.length + 17],
    'keelson.limit.entries': ['entries', 3],
    'keelson.limit.descriptor.size': ['descriptorSize', HEADERS.length],
  };
  for (const pack of [zipBytes, tarBytes, tgzBytes, tempFolder]) {
    const source = await pack(FILES);
    const own = pack === tempFolder ? {} : { 'keelson.limit.archive.size': ['archiveSize', source.length] };
    for (const [property, [limit, value]] of Object.entries({ ...exact, ...own })) {
      await unpack(source, { [limit]: value });
      const message = (text) => text.includes(`more than ${value - 1} `) && text.includes(property);
      await refused(t, source, { code: 'ARCHIVE_TOO_LARGE', message, limits: { [limit]: value - 1 } });
    }
  }
});

test('hard links and padding count towards the unpacked size', async (t) => {
  const expected = { code: 'ARCHIVE_TOO_LARGE', limits: { unpackedSize: 1500 } };
  const copy = { name: 'b', type: 'link', linkname: 'a' };
  await refused(t, await tar({ name: 'a', content: 'x'.repeat(1000) }, copy), expected);
  await refused(t, gzipSync(Buffer.concat([await tar(), Buffer.alloc(6 * 2 ** 20)])), expected);
});

test('past the default limits, a process with a 32 MB heap refuses and keeps nothing', async (t) => {
  const hugeHeader = Buffer.from((await tarOfEntries([{ name: 'huge' }])).subarray(0, 512));
  hugeHeader.write('70000000000', 124);
  hugeHeader.write(
    (parseInt(hugeHeader.toString('latin1', 148, 154), 8) + 7).toString(8).padStart(6, '0'),
    148,
  );
  const zeros = gzipSync(Buffer.alloc(2 ** 24));
  const folders = gzipSync(
    Buffer.concat(Array(1000).fill((await tarOfEntries([{ name: 'd/' }])).subarray(0, 512))),
  );
  const archives = tempFolder({
    'unpacked.zip': zip({ name: 'huge', content: 'x', method: 8, size: 3e9 }),
    'unpacked.tgz': Buffer.concat([gzipSync(hugeHeader), ...Array(450).fill(zeros)]),
    'descriptor.zip': zipOfEntries([{ name: MANIFEST, content: 'x', method: 8, size: 1e9 }]),
    'entries.tgz': Buffer.concat(Array(201).fill(folders)),
  });
  const output = tempFolder();
  const script = `
    import { extractBundle } from ${JSON.stringify(import.meta.resolve('../../build/archive/extract.js'))};
    for (const file of process.argv.slice(1)) {
      await extractBundle(file, 'bundle').catch((error) => console.log(error.message.split(' ').at(-1)));
    }`;
  const files = readdirSync(archives).map((name) => path.join(archives, name));
  const options = ['--max-old-space-size=32', '--input-type=module', '-e', script, ...files.sort()];
  const { stdout } = await promisify(execFile)(process.execPath, options, { cwd: output });
  const limits = ['descriptor.size', 'entries', 'unpacked.size', 'unpacked.size'];
  t.is(stdout, limits.map((limit) => `keelson.limit.${limit}.\n`).join(''));
  t.deepEqual(readdirSync(output), []);
});
