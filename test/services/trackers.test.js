import test from 'ava';
import { BundleTracker, ServiceTracker } from 'keelson';
import { testFramework } from '../support/framework.js';

test('a service tracker follows what was there and what comes, best first', async (t) => {
  const { context } = await testFramework(t);
  const log = [];
  const early = context.registerService('a', 'early', { on: true });
  const tracker = new ServiceTracker(context, '(&(objectClass=a)(on=true))', {
    modifiedService: (_, service) => log.push(`modified ${service}`),
    removedService: (_, service) => log.push(`removed ${service}`),
  });
  tracker.open();
  const late = context.registerService('a', 'late', { on: true, 'service.ranking': 1 });
  t.deepEqual(tracker.getServices(), ['late', 'early']);
  early.setProperties({ on: true, 'service.ranking': 2 });
  t.is(tracker.getService(), 'early');
  late.setProperties({ on: false });
  tracker.close();
  t.deepEqual(log, ['modified early', 'removed late', 'removed early']);
  t.deepEqual(early.reference.usingBundles, []);
});

test('waiting ends with the service, the time limit, or the stop of the bundle', async (t) => {
  const { context, start } = await testFramework(t);
  const bundle = await start('a');
  const tracker = new ServiceTracker(bundle.context, 'a');
  tracker.open();
  t.is(await tracker.waitForService(1), undefined);
  const waiting = tracker.waitForService();
  context.registerService('a', 'here').unregister();
  t.is(await waiting, 'here');
  const forever = tracker.waitForService();
  await bundle.stop();
  t.is(await forever, undefined);
  context.registerService('a', 'too late');
  t.is(tracker.size, 0);
});

test('a service that goes while it is being added is removed, and one that fails to be added is skipped', async (t) => {
  const { context, errors } = await testFramework(t);
  const registrations = ['fleeting', 'failing', 'good'].map((name) => context.registerService('a', name));
  const removed = [];
  const tracker = new ServiceTracker(context, 'a', {
    addingService(reference) {
      const name = context.getService(reference);
      if (name === 'fleeting') registrations[0].unregister();
      if (name === 'failing') throw new Error('no luck');
      return name.toUpperCase();
    },
    removedService: (_, value) => removed.push(value),
  });
  tracker.open();
  t.deepEqual([tracker.getServices(), removed, errors.length], [['GOOD'], ['FLEETING'], 1]);
});

test('a bundle tracker follows states, until its own bundle stops', async (t) => {
  const { start } = await testFramework(t);
  const watcher = await start('watcher');
  const log = [];
  const tracker = new BundleTracker(watcher.context, ['ACTIVE'], {
    addingBundle: ({ id, symbolicName }) => (id > 1 ? log.push(`add ${symbolicName}`) : undefined),
    removedBundle: ({ symbolicName }, event) => log.push(`remove ${symbolicName} ${event?.type}`),
  });
  const first = await start('first');
  tracker.open();
  t.is(tracker.getObject(await start('second')), 2);
  await first.stop();
  await watcher.stop();
  await start('third');
  t.deepEqual(log, ['add first', 'add second', 'remove first STOPPING', 'remove second undefined']);
});
