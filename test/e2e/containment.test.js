import test from 'ava';
import { keelsonRun, watchProcess } from '../support/cli.js';
import { tempFolder } from '../support/folders.js';
import { bundleBytes } from '../support/framework.js';

const FAILURES = {
  timer: `setTimeout(() => { throw new Error('x') })`,
  text: `setTimeout(() => { throw 'x' })`,
  immediate: `setImmediate(() => null.x)`,
  rejection: `Promise.reject(new Error('x'))`,
  socket: `net.createServer().listen('/no/such/folder/socket')`,
};
const bundle = (name, code) =>
  bundleBytes(
    name,
    {},
    { 'activator.js': `import net from 'node:net'; export function start() { ${code}; }` },
  );

test('uncaught errors are logged under their bundle, and one that keeps failing is stopped', async (t) => {
  const files = {
    'deploy/repeater.jar': await bundle('repeater', `setInterval(() => { throw new Error('again') }, 5)`),
  };
  for (const [name, code] of Object.entries(FAILURES)) files[`deploy/${name}.jar`] = await bundle(name, code);
  const { command, output, see } = await keelsonRun(t, {
    home: tempFolder(files),
    words: ['-D', 'keelson.bundles.exclude=*'],
  });
  const stopped = /repeater 1\.0\.0.*kept failing/;
  if (!stopped.test(output())) await see(stopped);
  const bundles = JSON.parse((await command('list', '--json')).stdout);
  for (const name of Object.keys(FAILURES)) t.regex(output(), new RegExp(`\\[${name}\\].* had an un`));
  t.deepEqual(
    bundles.filter(({ state }) => state !== 'ACTIVE').map(({ symbolicName }) => symbolicName),
    ['repeater'],
  );
  t.regex((await command('why', 'repeater')).stdout, stopped);
});

test('after a refresh, a failure counts against the code that runs now', async (t) => {
  // The global keeps the first evaluation in memory, and only the second one fails.
  const code = `if (globalThis.earlier) setInterval(() => { throw new Error('again') }, 5);
    globalThis.earlier ??= () => setInterval`;
  const { command, output, see } = await keelsonRun(t, {
    home: tempFolder({ 'deploy/a.jar': await bundle('a', code) }),
    words: ['-D', 'keelson.bundles.exclude=*'],
  });
  await command('refresh', 'a');
  const outcome = /kept failing|An unloaded revision/;
  if (!outcome.test(output())) await see(outcome);
  t.notRegex(output(), /An unloaded revision/);
});

for (const failure of ['timer', 'rejection']) {
  test(`the host's own uncaught ${failure} still ends the process`, async (t) => {
    const program = `import { startRuntime } from 'keelson/runtime';
      await startRuntime({ home: ${JSON.stringify(tempFolder())}, properties: { 'keelson.bundles.exclude': '*' } });
      ${FAILURES[failure]}`;
    const { exited, output } = watchProcess(t, ['--input-type=module', '-e', program]);
    t.is(await exited, 1);
    t.regex(output(), /Error: x/);
  });
}
