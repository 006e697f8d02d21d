import { once } from 'node:events';
import { connect, createServer } from 'node:net';
import test from 'ava';
import { LogEntryCache, LogService, RemoteLogReaderService } from 'keelson/api';
import { gate, testServices } from '../support/serving.js';

const PREFIX = 'org.jboss.osgi.service.remote.log';

async function reader(t, port = 0) {
  const world = await testServices(t, ['remote-log'], {
    [`${PREFIX}.reader`]: 'true',
    [`${PREFIX}.port`]: `${port}`,
  });
  const received = new LogEntryCache();
  const service = world.get(RemoteLogReaderService);
  for (const entry of service.getLog().reverse()) received.logged(entry);
  service.addLogListener(received);
  return { ...world, received, ...world.context.getServiceReference(RemoteLogReaderService).properties };
}

function sender(t, port, properties) {
  return testServices(t, ['remote-log'], {
    [`${PREFIX}.sender`]: 'true',
    [`${PREFIX}.port`]: `${port}`,
    ...properties,
  });
}

/** A way to the reader that the test can cut. `join` gets each connection, and a function that opens the other side. */
async function relay(t, port, join) {
  const quiet = (socket) => socket.on('error', () => socket.destroy());
  const server = createServer((near) => join(quiet(near), () => quiet(connect(port, '127.0.0.1'))));
  await once(server.listen(0, '127.0.0.1'), 'listening');
  t.teardown(() => void server.close());
  return server.address().port;
}

const numbered = (cache) => cache.getLog({ message: /^n\d/ }).map(({ message }) => message);

test('it does nothing unless asked', async (t) => {
  const { bundles } = await testServices(t, ['remote-log']);
  t.deepEqual(bundles['remote-log'].registeredServices, []);
});

test('entries arrive whole, from the history on, and again after the log restarts', async (t) => {
  const { received, host, port } = await reader(t);
  const { get, log, bundles } = await sender(t, port);
  get(LogService).error('two\nlines ✓', new TypeError('odd', { cause: new Error('root') }));
  t.deepEqual(await received.waitForEntry({ level: 'error' }), log.getLog({ level: 'error' })[0]);
  t.like(received.getLog()[0], { message: 'BundleEvent STARTED', bundle: { symbolicName: 'keelson.log' } });
  t.is(host, '127.0.0.1');
  await bundles.log.stop();
  await bundles.log.start();
  get(LogService).info('back');
  t.truthy(await received.waitForEntry({ message: 'back' }));
});

test('a connection that breaks loses and repeats nothing', async (t) => {
  const { received, port } = await reader(t);
  const cut = gate();
  let connections = 0;
  const lossy = await relay(t, port, (near, open) => {
    const far = near.pipe(open());
    if (connections++ > 0) return far.pipe(near);
    // Only the greeting is answered, so the sender sees no entry confirmed.
    far.once('data', (answer) => near.write(answer));
    return cut.then(() => [near.destroy(), far.destroy()]);
  });
  const log = (await sender(t, lossy)).get(LogService);
  log.info('n1');
  await received.waitForEntry({ message: 'n1' });
  cut.resolve();
  await cut;
  log.info('n2');
  await received.waitForEntry({ message: 'n2' });
  t.deepEqual(numbered(received), ['n1', 'n2']);
});

test('a full buffer drops the oldest, and both ends learn how many', async (t) => {
  const { received, port } = await reader(t);
  let isUp = false;
  const away = await relay(t, port, (near, open) => (isUp ? near.pipe(open()).pipe(near) : near.destroy()));
  const { get, log } = await sender(t, away, { 'keelson.remote.log.buffer': '3' });
  await log.waitForEntry({ message: 'is away' });
  for (let number = 1; number <= 9; number++) get(LogService).info(`n${number}`);
  const made = get('org.osgi.service.log.LogReaderService').getLog().length;
  isUp = true;
  const report = await received.waitForEntry({ message: 'dropped' });
  t.deepEqual(numbered(received), ['n7', 'n8', 'n9']);
  t.regex(report.message, new RegExp(`dropped ${made - 3} entries`));
  t.is(log.getLog({ message: 'dropped' }).length, 1);
});

test('a stop delivers what is left', async (t) => {
  const { received, port } = await reader(t);
  const { get, framework } = await sender(t, port);
  for (let number = 0; number < 2000; number++) get(LogService).info(`n${number}`);
  await framework.stop();
  t.is(numbered(received).length, 2000);
});

test('the reader turns away what is not its protocol, and goes on', async (t) => {
  const { received, port, log } = await reader(t);
  const greeting = (version) => `{"protocol":"keelson-remote-log","version":${version},"sender":"a"}\n`;
  const inputs = [
    'GET / HTTP/1.1\r\n',
    '{\n',
    greeting(2),
    `${greeting(1)}{"number":1,"entry":{"level":"x"}}\n`,
    'x'.repeat(5e6),
  ];
  for (const input of inputs) {
    const socket = connect(port, '127.0.0.1').on('error', () => socket.destroy());
    socket.resume().write(input);
    await new Promise((resolve) => socket.on('close', resolve));
  }
  t.is(log.getLog({ message: 'turned away' }).length, inputs.length);
  t.deepEqual(received.getLog(), []);
  await t.throwsAsync(reader(t, port), { message: /already in use/ });
});
