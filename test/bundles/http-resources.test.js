import { symlinkSync } from 'node:fs';
import path from 'node:path';
import { pathToFileURL } from 'node:url';
import test from 'ava';
import { HttpService } from 'keelson/api';
import { tempFolder } from '../support/folders.js';
import { bundleBytes } from '../support/framework.js';
import { testServices } from '../support/serving.js';

const FILES = {
  'secret.txt': 'secret',
  'public/index.html': '<h1>Home</h1>',
  'public/a b%.css': 'p {}',
  'public/digits.txt': '0123456789',
  'public/.env': 'secret',
  'public/bare/x.txt': 'x',
};

async function site(t) {
  const world = await testServices(t, ['http']);
  const service = world.get(HttpService, (await world.start('shop', {}, FILES)).context);
  service.registerResources('/files', '/public');
  return { ...world, service };
}

test('files get types, ETags and ranges', async (t) => {
  const { request } = await site(t);
  t.like(await request('/files/a%20b%25.css?v=1'), {
    text: 'p {}',
    headers: { 'content-type': 'text/css; charset=utf-8' },
  });
  const digits = (headers, method) => request('/files/digits.txt', { headers, method });
  const { etag } = (await digits()).headers;
  t.like(await digits({ 'if-none-match': etag }), { status: 304 });
  t.like(await digits({ range: 'bytes=2-4' }), { status: 206, text: '234' });
  t.like(await digits({ range: 'bytes=20-' }), { status: 416, headers: { 'content-range': 'bytes */10' } });
  t.like(await digits({}, 'HEAD'), { text: '', headers: { 'content-length': '10' } });
  t.like(await digits({}, 'PUT'), { status: 405 });
});

test('a folder gives its index, and is never listed', async (t) => {
  const { request, service } = await site(t);
  t.is((await request('/files/')).text, '<h1>Home</h1>');
  t.like(await request('//files?a=1'), { status: 301, headers: { location: '/files/?a=1' } });
  t.is((await request('/files/bare/')).status, 404);
  service.registerResources('/', 'public');
  service.registerResources('/one.txt', 'public/digits.txt');
  t.is((await request('/')).text, '<h1>Home</h1>');
  t.is((await request('/one.txt')).text, '0123456789');
});

test('no path leaves its folder', async (t) => {
  const { request, service } = await site(t);
  const escapes = [
    '../secret.txt',
    '%2e%2e/secret.txt',
    '..%2fsecret.txt',
    '..%5csecret.txt',
    '.env',
    'a%00',
  ];
  for (const name of [...escapes, 'bare%2fx.txt', 'digits.txt/x', 'x'.repeat(5000), '%']) {
    t.true([400, 404].includes((await request(`/files/${name}`)).status), name);
  }
  t.throws(() => service.registerResources('/up', '../..'), { code: 'ARGUMENT_INVALID' });
});

test('a context can supply files and types, but a link does not lead out', async (t) => {
  const { request, service } = await site(t);
  const folder = tempFolder(FILES);
  symlinkSync('../secret.txt', path.join(folder, 'public/link.txt'));
  service.registerResources('/disk', 'public', {
    getResource: (name) => pathToFileURL(path.join(folder, name)),
    getMimeType: (name) => (name.endsWith('.txt') ? 'text/x-digits' : undefined),
  });
  t.like(await request('/disk/digits.txt'), {
    text: '0123456789',
    headers: { 'content-type': 'text/x-digits' },
  });
  t.is((await request('/disk/link.txt')).status, 404);
  t.is((await request('/disk/none.txt')).status, 404);
});

test("a replaced bundle's file of the same size is not taken for the cached one", async (t) => {
  const { request, start } = await testServices(t, ['http']);
  const activator = `export const start = (context) => context
    .getService(context.getServiceReference('${HttpService.name}')).registerResources('/', 'www');`;
  const files = (content) => ({ 'activator.js': activator, 'www/a.txt': content });
  const shop = await start('shop', {}, files('old'));
  const { etag } = (await request('/a.txt')).headers;
  await shop.replace(await bundleBytes('shop', {}, files('new')));
  t.is((await request('/a.txt', { headers: { 'if-none-match': etag } })).text, 'new');
});
