import test from 'ava';
import {
  EventAdmin,
  HealthCheck,
  HttpHandler,
  Monitorable,
  MonitorAdmin,
  MonitorListener,
} from 'keelson/api';
import { bundleBytes } from '../support/framework.js';
import { adminPassword, basic, gate, testServices } from '../support/serving.js';

async function monitored(t) {
  const world = await testServices(t, ['monitor', 'http', 'users'], { 'keelson.monitor.timeout': '50' });
  const shop = await world.start('shop');
  const publish = (pid, getStatusVariables, more) =>
    shop.context.registerService(Monitorable, { getStatusVariables, ...more }, pid && { 'service.pid': pid });
  return { ...world, shop, publish, login: { headers: basic('admin', adminPassword(world.home)) } };
}

test("bundles' variables and the runtime's figures are served to Prometheus, after a login", async (t) => {
  const { publish, request, login, shop } = await monitored(t);
  publish(undefined, async () => [
    {
      id: 'orders.total',
      value: 7,
      kind: 'counter',
      description: 'All\norders',
      labels: { 'pay-by': 'a"\n\\' },
    },
    { id: 'open', value: true },
  ]);
  publish(undefined, () => [{ id: 'mode', value: 'sale' }]);
  t.is((await request('/metrics')).status, 401);
  const { text, headers } = await request('/metrics', login);
  t.regex(headers['content-type'], /^text\/plain; version=0\.0\.4/);
  for (const line of [
    '# HELP shop_orders_total All\\norders',
    '# TYPE shop_orders_total counter',
    'shop_orders_total{pay_by="a\\"\\n\\\\"} 7',
    'shop_open 1',
    'shop_mode{value="sale"} 1',
    'keelson_bundles{state="ACTIVE"} 6',
  ])
    t.true(text.split('\n').includes(line), line);
  t.regex(text, /^process_resident_memory_bytes \d+$/m);
  await shop.stop();
  t.notRegex((await request('/metrics', login)).text, /shop_open/);
});

test('a monitorable that fails, hangs or is wrong costs only its own variables', async (t) => {
  const { publish, request, login, log } = await monitored(t);
  publish('fails', () => Promise.reject(new Error('no')));
  publish('hangs', () => gate());
  publish('wrong', () => [{ id: 'a', value: -1, kind: 'counter' }]);
  publish('@acme/fine', () => [{ id: 'a', value: 1 }]);
  await request('/metrics', login);
  const { text } = await request('/metrics', login);
  t.regex(text, /^acme_fine_a 1$/m);
  t.is(text.match(/^keelson_monitorable_up.* 0$/gm).length, 3);
  t.is(log.getLog({ level: 'warn' }).length, 3);
});

test('Monitor Admin reads and resets variables', async (t) => {
  const { publish, get } = await monitored(t);
  let value = 5;
  publish('@acme/shop', () => [{ id: 'n', value }], { resetStatusVariable: () => (value = 0) === 0 });
  const admin = get(MonitorAdmin);
  t.true(admin.getMonitorableNames().includes('@acme/shop'));
  t.true(await admin.resetStatusVariable('@acme/shop/n'));
  t.deepEqual(await admin.getStatusVariable('@acme/shop/n'), { id: 'n', value: 0, kind: 'gauge' });
  await t.throwsAsync(admin.getStatusVariable('@acme/shop/x'), { code: 'STATUS_VARIABLE_UNKNOWN' });
  await t.throwsAsync(admin.getStatusVariable('none/x'), { code: 'MONITORABLE_UNKNOWN' });
  await t.throwsAsync(admin.getStatusVariable('x'), { code: 'ARGUMENT_INVALID' });
});

test('changes and jobs are posted as events, and a job ends with its bundle', async (t) => {
  const { publish, get, context, shop } = await monitored(t);
  const [events, measured] = [[], gate()];
  const post = (_, event) => {
    events.push(`${event['mon.listener.id']} ${event['mon.statusvariable.value']}`);
    if (events.length === 5) measured.resolve();
  };
  context.registerService(EventAdmin, { post });
  publish('shop', () => [{ id: 'n', value: 9 }]);
  const admin = get(MonitorAdmin, shop.context);
  const report = (value) => get(MonitorListener).updated('shop', { id: 'n', value });
  report(0);
  admin.switchEvents('sh*/*', false);
  const job = admin.startJob('second', ['shop/n'], 2);
  [1, 2, 3, 4].forEach(report);
  admin.startScheduledJob('timed', ['shop/n'], 0.001, 2);
  await measured;
  t.deepEqual(events, ['undefined 0', 'second 2', 'second 4', 'timed 9', 'timed 9']);
  t.throws(() => admin.startScheduledJob('bad', ['shop/n'], 0), { code: 'ARGUMENT_INVALID' });
  await shop.stop();
  t.false(job.isRunning);
  t.deepEqual(get(MonitorAdmin).getRunningJobs(), []);
});

test('health and readiness follow the checks, and give details only after a login', async (t) => {
  const { context, request, login } = await monitored(t);
  const statuses = async () => [(await request('/health')).status, (await request('/ready')).status];
  t.deepEqual(await statuses(), [200, 200]);
  const check = () => Promise.reject(new Error('no database'));
  context.registerService(HealthCheck, { check }, { 'health.name': 'db' });
  t.deepEqual(await statuses(), [200, 503]);
  t.deepEqual((await request('/health/ready')).json(), { status: 'DOWN' });
  t.is((await request('/ready?details')).status, 401);
  t.deepEqual((await request('/ready?details', login)).json().checks, [
    { name: 'bundles', status: 'UP' },
    { name: 'db', status: 'DOWN', problem: 'no database' },
  ]);
  context.registerService(HealthCheck, { check: gate }, { 'health.kind': 'liveness' });
  t.deepEqual(await statuses(), [503, 503]);
  context.registerService(HttpHandler, (_, response) => response.end('mine'), { 'http.path': '/health' });
  t.is((await request('/health')).text, 'mine');
});

test('a bundle that ought to run and does not makes it unready, but one being replaced does not', async (t) => {
  const { context, request, install, shop } = await monitored(t);
  const seen = [];
  context.registerService('probe', async () => seen.push((await request('/ready')).status));
  const activator = `export const start = (context) => context.getService(context.getServiceReference('probe'))();`;
  await shop.replace(await bundleBytes('shop', {}, { 'activator.js': activator }));
  t.deepEqual(seen, [200]);
  const waiting = await install('waiting', { 'Import-Package': 'absent' });
  t.is((await request('/ready')).status, 200);
  await t.throwsAsync(waiting.start());
  t.is((await request('/ready')).status, 503);
});
