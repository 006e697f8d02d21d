import { execFileSync, spawnSync } from 'node:child_process';
import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import https from 'node:https';
import path from 'node:path';
import { text } from 'node:stream/consumers';
import test from 'ava';
import express from 'express';
import fc from 'fast-check';
import { HttpFilter, HttpHandler, HttpService, HttpUpgradeHandler } from 'keelson/api';
import { WebSocket, WebSocketServer } from 'ws';
import { tempFolder } from '../support/folders.js';
import { gate, testServices } from '../support/serving.js';

async function site(t, properties) {
  const world = await testServices(t, ['http'], properties);
  const at = (key) => (paths, listener, ranking) =>
    world.context.registerService(key, listener, { 'http.path': paths, 'service.ranking': ranking ?? 0 });
  const textAt = async (...asked) => (await world.request(...asked)).text;
  const statusAt = async (...asked) => (await world.request(...asked)).status;
  return {
    ...world,
    handle: at(HttpHandler),
    filter: at(HttpFilter),
    upgrade: at(HttpUpgradeHandler),
    textAt,
    statusAt,
  };
}

const says = (word) => (request, response) => response.end(`${word} ${request.baseUrl} ${request.url}`);

test('the longest prefix serves, by whole segments', async (t) => {
  const { handle, textAt, statusAt } = await site(t);
  handle('/shop', says('shop'));
  handle(['/shop/cart/*', '/bücher/'], says('cart'));
  t.is(await textAt('/shop?a=/b'), 'shop /shop /?a=/b');
  t.is(await textAt('/shop/carts'), 'shop /shop /carts');
  t.is(await textAt('/shop/cart/1/'), 'cart /shop/cart /1/');
  t.is(await textAt('/b%C3%BCcher/100%'), 'cart /b%C3%BCcher /100%');
  t.is(await textAt('http://localhost/shop/x'), 'shop /shop /x');
  t.is(await statusAt('/shopping'), 404);
  handle('/', says('root'));
  t.is(await textAt('/shopping'), 'root  /shopping');
});

test('matching agrees with a plain search, as routes come and go', async (t) => {
  const { handle, request } = await site(t);
  const paths = fc
    .array(fc.constantFrom('a', 'b', '__proto__'), { maxLength: 3 })
    .map((p) => `/${p.join('/')}`);
  const property = fc.asyncProperty(fc.array(fc.tuple(paths, fc.boolean())), paths, async (routes, asked) => {
    const all = routes.map(([at]) => handle(at, (_, response) => response.end(at)));
    routes.forEach(([, stays], index) => stays || all[index].unregister());
    const covers = ([at, stays]) => stays && (at === '/' || `${asked}/`.startsWith(`${at}/`));
    const [[expected] = ['Not Found\n']] = routes.filter(covers).sort(([a], [b]) => b.length - a.length);
    t.is((await request(asked)).text, expected);
    routes.forEach(([, stays], index) => stays && all[index].unregister());
  });
  await fc.assert(property, { seed: 1, numRuns: 60 });
});

test('ranking decides at one path, and a changed property moves a handler', async (t) => {
  const { handle, textAt, log } = await site(t);
  handle('/a', says('first'));
  const best = handle('/a', says('best'), 5);
  t.regex(await textAt('/a'), /^best/);
  best.setProperties({ 'http.path': 'no-slash' });
  t.regex(await textAt('/a'), /^first/);
  t.regex(log.getLog({ level: 'error' })[0].message, /"no-slash" is not a path to serve/);
  best.setProperties({ 'http.path': '/b' });
  t.regex(await textAt('/b'), /^best/);
});

test('a handler that is hidden by one of equal ranking is warned of', async (t) => {
  const { handle, filter, upgrade, textAt, log } = await site(t);
  const warned = () =>
    log.getLog({ level: 'warn' }).map(({ message }) => /at (\S+) gets no/.exec(message)[1]);
  handle(['/a/b', '/a/b/'], says('first'));
  handle('/a/b', says('fallback'), -1);
  upgrade('/a/b', () => t.fail());
  for (let count = 0; count < 2; count++) filter('/a/b', (request, response, next) => next());
  t.deepEqual(warned(), []);
  handle('/a/b/*', says('second'));
  t.deepEqual(warned(), ['/a/b']);
  t.regex(await textAt('/a/b'), /^first/);
});

test('a handler that fails costs only its request, and shows nothing', async (t) => {
  const { handle, request, log } = await site(t);
  handle('/throws', (_, response) => {
    response.setHeader('Content-Encoding', 'gzip');
    throw new Error('secret');
  });
  handle('/rejects', () => Promise.reject(new Error('secret')));
  handle('/midway', async (_, response) => {
    await new Promise((resolve) => response.write('half', resolve));
    throw new Error('secret');
  });
  handle('/twice', (_, response) => response.end('one').write('two'));
  for (const target of ['/throws?token=1', '/rejects']) {
    const answer = await request(target);
    t.like(answer, {
      status: 500,
      text: 'Internal Server Error\n',
      headers: { 'content-encoding': undefined },
    });
  }
  await t.throwsAsync(request('/midway'), { code: 'ECONNRESET' });
  t.is((await request('/twice')).text, 'one');
  t.like(log.getLog({ level: 'error' })[0], { message: 'GET /throws failed.', error: { message: 'secret' } });
});

test('filters run by ranking, and no spelling of a path gets round one', async (t) => {
  const { handle, filter, textAt, statusAt } = await site(t);
  const mark = (name) => (request, _, next) => {
    request.trail = [...(request.trail ?? []), name];
    setImmediate(() => next());
  };
  handle('/', (request, response) => response.end(request.trail.join()));
  filter(undefined, mark('all'));
  filter(['/a', '/a/b'], mark('early'), 1);
  filter('/admin', (_, response) => response.writeHead(401).end());
  t.is(await textAt('/a/b'), 'early,all');
  for (const target of ['/admin', '//admin/', '/%61dmin/x', '/ADMIN'])
    t.is(await statusAt(target), 401, target);
  for (const target of ['/a/../admin', '/%2e/admin', '/admin#', '/a\\..\\admin'])
    t.is(await statusAt(target), 400, target);
});

test('an Express app mounts as it is, on the whiteboard and as a servlet', async (t) => {
  const { handle, get, request, statusAt } = await site(t);
  const app = express().use(express.json());
  app.post('/items/:id', (req, res) =>
    res.json({ id: req.params.id, base: req.baseUrl, ...req.body, ...req.query }),
  );
  app.get('/broken', () => Promise.reject(new Error('secret')));
  handle('/one', app);
  get(HttpService).registerServlet('/two', app);
  const post = { method: 'POST', headers: { 'content-type': 'application/json' } };
  for (const base of ['/one', '/two']) {
    const answer = await request(`${base}/items/7?q=x`, { ...post, body: '{"n":1}' });
    t.deepEqual(answer.json(), { id: '7', base, n: 1, q: 'x' });
    t.is(await statusAt(`${base}/items/7`, { ...post, body: '{' }), 400);
    t.is(await statusAt(`${base}/none`), 404);
    t.like(await request(`${base}/broken`), { status: 500, text: 'Internal Server Error\n' });
  }
});

test('a servlet has init parameters and a life cycle, and goes with its bundle', async (t) => {
  const { start, get, textAt, statusAt } = await site(t);
  const shop = await start('shop');
  const service = get(HttpService, shop.context);
  const [calls, ready] = [[], gate()];
  const servlet = {
    init: (config) => calls.push(config.getInitParameter('color')) && ready,
    service: (request, response) => response.end(request.initParameters.color),
    destroy: () => calls.push('destroy'),
  };
  service.registerServlet('/a', servlet, { color: 'red' });
  const answer = textAt('/a');
  ready.resolve();
  t.is(await answer, 'red');
  t.throws(() => get(HttpService).registerServlet('/a/', says('')), {
    code: 'HTTP_ALIAS_IN_USE',
    message: /shop/,
  });
  t.throws(() => get(HttpService).unregister('/a'), { code: 'HTTP_ALIAS_UNKNOWN' });
  t.throws(() => service.registerServlet('b', says('')), { code: 'HTTP_PATH_INVALID' });
  t.throws(() => service.registerServlet('/b', {}), { code: 'ARGUMENT_INVALID' });
  service.registerServlet('/b', says('b'));
  service.unregister('/b');
  t.is(await statusAt('/b'), 404);
  await shop.stop();
  t.is(await statusAt('/a'), 404);
  t.deepEqual(calls, ['red', 'destroy']);
});

test("a context's security hook decides who gets in", async (t) => {
  const { get, statusAt } = await site(t);
  const handleSecurity = async ({ headers }, response) => {
    if (!headers.key) response.statusCode = 401;
    return headers.key === 'right';
  };
  get(HttpService).registerServlet('/a', says('in'), null, { handleSecurity });
  const asked = [{}, { key: 'wrong' }, { key: 'right' }].map((headers) => statusAt('/a', { headers }));
  t.deepEqual(await Promise.all(asked), [401, 403, 200]);
});

test('WebSockets pass the filters, and end with their handler', async (t) => {
  const { upgrade, filter, url } = await site(t);
  const server = new WebSocketServer({ noServer: true });
  const registration = upgrade('/chat', (request, socket, head) =>
    server.handleUpgrade(request, socket, head, (peer) =>
      peer.on('message', (m) => peer.send(`${request.url} ${m}`)),
    ),
  );
  filter('/chat/private', (_, response) => response.writeHead(403).end());
  const open = (target) => new WebSocket(url().replace('http', 'ws') + target);
  await t.throwsAsync(once(open('/chat/private'), 'open'), { message: /403/ });
  await t.throwsAsync(once(open('/elsewhere'), 'open'), { message: /404/ });
  const client = open('/chat/room');
  await once(client, 'open');
  client.send('hi');
  t.is(String(await once(client, 'message').then(([data]) => data)), '/room hi');
  registration.unregister();
  await once(client, 'close');
});

const H2C = { method: 'POST', body: 'body', headers: { connection: 'Upgrade', upgrade: 'h2c' } };
const echo = async (request, response) => response.end(await text(request));

test('an offer to upgrade that nobody takes is served as a plain request', async (t) => {
  const { handle, textAt } = await site(t);
  handle('/', echo);
  t.is(await textAt('/', H2C), 'body');
});

(spawnSync('openssl', ['version']).error ? test.skip : test)('TLS is configurable', async (t) => {
  const home = tempFolder();
  const options =
    'req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -keyout key.pem -out cert.pem';
  const subject = ['-subj', '/CN=test', '-addext', 'subjectAltName=IP:127.0.0.1'];
  execFileSync('openssl', [...options.split(' '), ...subject], { cwd: home, stdio: 'ignore' });
  const tls = { 'keelson.http.tls.cert': 'cert.pem', 'keelson.http.tls.key': 'key.pem' };
  const { handle, textAt, url } = await site(t, { 'keelson.home': home, ...tls });
  handle('/', echo);
  const secure = { client: https, ca: readFileSync(path.join(home, 'cert.pem')) };
  t.regex(url(), /^https:/);
  t.is(await textAt('/', { ...secure, method: 'POST', body: 'hush' }), 'hush');
  t.is(await textAt('/', { ...secure, ...H2C }), 'body');
  await t.throwsAsync(site(t, tls), { message: /cannot use TLS: ENOENT.*keelson\.http\.tls\.cert/ });
});

test('a port that is in use or no port gets a clear message', async (t) => {
  const { port } = new URL((await site(t)).url());
  const error = await t.throwsAsync(site(t, { 'org.osgi.service.http.port': port }));
  t.is(error.cause.code, 'PORT_IN_USE');
  t.regex(
    error.message,
    new RegExp(`port ${port}: the port is already in use.*-D org.osgi.service.http.port=`),
  );
  await t.throwsAsync(site(t, { 'org.osgi.service.http.port': '80a' }), {
    message: /whole number from 0 to 65535/,
  });
});

test('a stop lets requests finish, and the whiteboard comes back with the next start', async (t) => {
  const { handle, bundles, textAt, errors } = await site(t);
  const arrived = gate();
  handle('/slow', (_, response) => arrived.resolve(response));
  handle('/quick', says('back'));
  const answer = textAt('/slow');
  const response = await arrived;
  const stopped = bundles.http.stop();
  setImmediate(() => response.end('finished'));
  t.is(await answer, 'finished');
  await stopped;
  await bundles.http.start();
  t.regex(await textAt('/quick'), /^back/);
  t.deepEqual(errors, []);
});
