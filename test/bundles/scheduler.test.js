import test from 'ava';
import { Job, Scheduler } from 'keelson/api';
import { bundleBytes } from '../support/framework.js';
import { gate, recorder, runtimeWith } from '../support/some-bundles.js';

const EACH_SECOND = '* * * * * *';
const RARELY = '0 0 29 2 *';

async function setUp(t) {
  const world = await runtimeWith(t, ['scheduler']);
  const add = (job, properties) => world.context.registerService(Job, job, properties);
  return { ...world, add, scheduler: await world.service(Scheduler) };
}

test('a service with a cron property runs, and runs again after a logged failure', async (t) => {
  const { context, logged } = await setUp(t);
  const runs = recorder();
  const run = ({ date }) => {
    runs.push(date);
    throw new Error('no');
  };
  context.registerService('any.Key', { run }, { cron: EACH_SECOND, 'cron.name': 'tick' });
  const [first, second] = await runs.take(2);
  t.true(second > first);
  t.regex((await logged.take(1)).join(), /error .*The job tick failed: no/);
});

test('runs do not overlap unless asked to', async (t) => {
  const { add, scheduler, logged } = await setUp(t);
  const released = gate();
  add(() => released, { cron: EACH_SECOND, 'cron.name': 'single' });
  add(() => released, { cron: RARELY, 'cron.name': 'many', 'cron.overlap': true });
  const runs = ['single', 'single', 'many', 'many'].map((name) => scheduler.run(name));
  t.regex((await logged.take(1))[0], /warn .*single skips a run/);
  t.like(await scheduler.getJobs(), [
    { running: 1, skipped: 1 },
    { running: 2, skipped: 0 },
  ]);
  released.resolve();
  t.deepEqual(await Promise.all(runs), [true, false, true, true]);
});

test('the time zone counts, and new properties reschedule', async (t) => {
  const { add, scheduler } = await setUp(t);
  const nextTime = async () => (await scheduler.getJobs())[0].nextRun.toISOString().slice(11, 16);
  const registration = add(() => undefined, { cron: ' 0  9 * * *', 'cron.timezone': 'Asia/Tokyo' });
  t.is(await nextTime(), '00:00');
  registration.setProperties({ cron: '0 9 * * *', 'cron.timezone': 'Asia/Kolkata' });
  t.is(await nextTime(), '03:30');
});

test('a bad job says what is wrong with it', async (t) => {
  const { add, scheduler } = await setUp(t);
  add(t.fail, { cron: '61 * * * *' });
  add(t.fail, { cron: RARELY, 'cron.timezone': 'Mars/Olympus' });
  add(t.fail, { cron: '0 0 31 2 *' });
  add({}, { cron: RARELY, 'cron.name': 'empty' });
  const [expression, zone, never] = await scheduler.getJobs();
  t.regex(expression.problem, /"61 \* \* \* \*" is not a cron expression/);
  t.regex(zone.problem, /"Mars\/Olympus" is not a time zone/);
  t.truthy(never.problem);
  await t.throwsAsync(scheduler.run('empty'), { code: 'JOB_INVALID' });
  await t.throwsAsync(scheduler.run('emty'), { code: 'JOB_UNKNOWN', message: /Did you mean empty/ });
});

test('a job goes with its bundle, and its successor waits for its last run', async (t) => {
  const { context, start, scheduler, bundle, service } = await setUp(t);
  const warnings = [];
  context.addFrameworkListener(({ error }) => error && warnings.push(error));
  const [signals, released] = [[], gate()];
  context.registerService('test.Work', ({ signal }) => signals.push(signal) && released);
  const activator = `export function start(context) {
    const work = context.getService(context.getServiceReference('test.Work'));
    context.registerService('${Job.name}', work, { cron: '${RARELY}', 'cron.name': 'report' });
  }`;
  const owner = await start(bundleBytes('owner', {}, { 'activator.js': activator }));
  const running = scheduler.run('report');
  await owner.stop();
  t.true(signals[0].aborted);
  t.deepEqual(await scheduler.getJobs(), []);
  await owner.start();
  t.false(await scheduler.run('report'));
  released.resolve();
  await running;
  t.true(await scheduler.run('report'));

  await bundle('keelson.scheduler').stop();
  await bundle('keelson.scheduler').start();
  t.truthy((await (await service(Scheduler)).getJobs())[0].nextRun);
  t.deepEqual(warnings, []);
});
