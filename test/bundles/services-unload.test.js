import test from 'ava';
import { LogService, PreferencesService } from 'keelson/api';
import { bundleBytes } from '../support/framework.js';
import { adminPassword, basic, standardJar, testServices } from '../support/serving.js';

const NAMES = ['http', 'users', 'management', 'monitor', 'preferences', 'remote-log'];
const REMOTE = 'org.jboss.osgi.service.remote.log';
const FILES = {
  'www/a.txt': 'a',
  'activator.js': `export function start(context) {
    const get = (key) => context.getService(context.getServiceReference(key));
    get('org.osgi.service.http.HttpService').registerResources('/files', 'www');
    get('org.osgi.service.log.LogReaderService').addLogListener(() => {});
    get('org.osgi.service.prefs.PreferencesService').getSystemPreferences().put('a', 1);
    get('javax.management.MBeanServer').registerMBean('shop:type=Cart', { size() {} });
    context.registerService('keelson.http.Handler', async () => { throw new Error('no'); }, { 'http.path': '/shop' });
  }`,
};

test.serial('the services keep no replaced bundle in memory, and can be unloaded themselves', async (t) => {
  const remote = { [`${REMOTE}.reader`]: 'true', [`${REMOTE}.sender`]: 'true', [`${REMOTE}.port`]: '0' };
  const { framework, context, bundles, start, request, home, errors, get } = await testServices(
    t,
    NAMES,
    remote,
  );
  const warnings = [];
  context.addFrameworkListener(({ type, error }) => type === 'WARNING' && warnings.push(error.message));
  const use = async () => {
    const headers = basic('admin', adminPassword(home));
    const paths = ['/files/a.txt', '/shop', '/jolokia/list', '/metrics', '/ready'];
    const answers = await Promise.all(paths.map((path) => request(path, { headers })));
    t.deepEqual(
      answers.map(({ status }) => status),
      [200, 500, 200, 200, 200],
    );
    get(LogService).info('used');
    get(PreferencesService).getSystemPreferences().put('a', 1);
  };
  const shop = await start('shop', {}, FILES);
  await use();
  await shop.replace(await bundleBytes('shop@2.0.0', {}, FILES));
  await use();
  t.deepEqual(await framework.leaks(), []);

  await shop.stop();
  await framework.apply({
    replace: Object.entries(bundles).map(([name, bundle]) => [bundle, standardJar(name)]),
  });
  await shop.start();
  await use();
  t.deepEqual(await framework.leaks(), []);
  t.deepEqual([errors, warnings], [[], []]);
});
