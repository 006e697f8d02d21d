import test from 'ava';
import Jolokia from 'jolokia.js';
import { testRuntime } from '../support/runtime.js';
import { adminPassword, basic, exampleJar } from '../support/serving.js';

test("the microcontainer example's echo is called over Jolokia", async (t) => {
  const deploy = { 'echo.jar': await exampleJar('microcontainer') };
  const { url, home, bundle, errors } = await testRuntime(t, { deploy });
  const client = new Jolokia({ url: `${url}/jolokia`, headers: basic('admin', adminPassword(home)) });
  const ask = async (request) => (await client.request([{ mbean: 'example:service=Echo', ...request }]))[0];
  const echo = { type: 'exec', operation: 'echo', arguments: ['hello'] };
  t.like(await ask(echo), { status: 200, value: 'hello' });

  await bundle('keelson.management').stop();
  await bundle('keelson.management').start();
  t.like(await ask({ type: 'read', attribute: 'calls' }), { value: 1 });

  const mbean = `jboss.osgi:bundle=example.microcontainer,id=${bundle('example.microcontainer').id}`;
  t.like(await ask({ type: 'exec', mbean, operation: 'stop' }), { status: 200 });
  t.like(await ask(echo), { status: 404 });
  t.deepEqual(errors, []);
});
