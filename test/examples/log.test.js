import test from 'ava';
import { LogEntryCache, LogReaderService, RemoteLogReaderService } from 'keelson/api';
import { keelsonRun } from '../support/cli.js';
import { tempFolder } from '../support/folders.js';
import { testRuntime } from '../support/runtime.js';
import { exampleJar } from '../support/serving.js';

const REMOTE = 'org.jboss.osgi.service.remote.log';
const jar = await exampleJar('log');
const ownEntries = (cache) =>
  cache
    .getLog({ message: /^(?!BundleEvent|ServiceEvent)/ })
    .map(({ level, message }) => `${level} ${message}`);

test("the log example's entries can be read in its own process", async (t) => {
  const { service, deploy } = await testRuntime(t, {
    properties: { 'keelson.log.level.example.log': 'debug' },
  });
  const cache = new LogEntryCache({ bundle: 'example.log' });
  (await service(LogReaderService)).addLogListener(cache);
  deploy('log.jar', jar);
  await cache.waitForEntry({ level: 'warn' });
  t.deepEqual(ownEntries(cache), [
    'debug Checking the moorings',
    'info Casting off',
    'warn Running without a chart',
  ]);
});

test("the log example's entries reach another process, down to its last", async (t) => {
  const { service, context } = await testRuntime(t, {
    properties: { [`${REMOTE}.reader`]: true, [`${REMOTE}.port`]: 0 },
  });
  const cache = new LogEntryCache({ bundle: 'example.log' });
  (await service(RemoteLogReaderService)).addLogListener(cache);
  const { port } = context.getServiceReference(RemoteLogReaderService).properties;
  const { child } = await keelsonRun(t, {
    home: tempFolder({ 'deploy/log.jar': jar }),
    words: ['-D', `${REMOTE}.sender=true`, '-D', `${REMOTE}.port=${port}`],
  });
  t.like(await cache.waitForEntry({ level: 'warn' }), { error: { message: 'The chart is out of date' } });
  child.kill('SIGTERM');
  await cache.waitForEntry({ message: 'Back in port' });
  t.deepEqual(ownEntries(cache), ['info Casting off', 'warn Running without a chart', 'info Back in port']);
});
