import test from 'ava';
import { testRuntime } from '../support/runtime.js';
import { exampleJar, request } from '../support/serving.js';

test('the HTTP example serves its servlet and its resource, also after the HTTP service restarts', async (t) => {
  const { runtime, bundle, errors } = await testRuntime(t, {
    deploy: { 'http.jar': await exampleJar('http') },
  });
  const pages = () =>
    Promise.all(
      ['/servlet?name=you', '/file/message.txt'].map(async (path) => (await request(runtime.url, path)).text),
    );
  const expected = ['Ahoy, you\n', 'Hello from a resource\n'];
  t.deepEqual(await pages(), expected);
  await bundle('keelson.http').stop();
  await bundle('keelson.http').start();
  t.deepEqual(await pages(), expected);
  await bundle('example.http').stop();
  t.deepEqual(await pages(), ['Not Found\n', 'Not Found\n']);
  t.deepEqual(errors, []);
});
