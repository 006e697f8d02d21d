import { setFlagsFromString } from 'node:v8';
import { runInNewContext } from 'node:vm';
import test from 'ava';
import { testFramework } from '../support/framework.js';
import { lower, part, property, testKernel, xml } from './support.js';

setFlagsFromString('--expose-gc');
const collect = runInNewContext('gc');

async function isCollected(reference) {
  for (let round = 0; round < 20; round++) {
    await new Promise(setImmediate);
    collect();
    if (!reference.deref()) return true;
  }
  return false;
}

const TILL = `import { Inject, Publish } from 'keelson/kernel';
  @Publish('t.Till') export class Till { @Inject('lasting') other; async start() {} invoke(call) { return call.invokeNext(); } }`;

test("a kernel, its waiting beans and a kept deployment hold none of an uninstalled bundle's classes", async (t) => {
  const { start } = await testFramework(t);
  const { kernel, park, get, states } = testKernel(t);
  const users = [
    part('named', property('value', '<inject bean="till"/>')),
    part('following', property('value', '<inject bean="till" option="Callback"/>')),
    '<bean name="loaded" class="./till.js#Till"><classloader><inject bean="loader"/></classloader><publish key="t.Other"/></bean>',
  ];
  await park(part('lasting') + users.slice(0, 2).join(''));
  await kernel.deploy(xml(users[2]), { context: (await start('host')).context });
  const bundle = await start('shop', {}, { 'till.js': await lower(TILL) });
  const deployment = await kernel.deploy(
    {
      beans: [
        { name: 'till', class: './till.js#Till', advice: [{ pointcut: 'all(t.Part)', method: 'invoke' }] },
        { name: 'loader', construction: { value: { kind: 'literal', value: bundle } } },
      ],
    },
    { context: bundle.context },
  );
  await park(part('advised'));
  kernel.validate();
  const type = new WeakRef(get('till').constructor);
  await bundle.uninstall();
  t.true(await isCollected(type));
  t.deepEqual(
    [deployment.active, ...states('named', 'advised', 'loaded')],
    [false, 'Instantiated', 'Described', 'Not Installed'],
  );
});
