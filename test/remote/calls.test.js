import { EventEmitter, once } from 'node:events';
import { isDeepStrictEqual } from 'node:util';
import fc from 'fast-check';
import { KeelsonError, Version } from 'keelson';
import { withCallOptions } from 'keelson/api';
import { bundleBytes } from '../support/framework.js';
import { componentBundle, gate, recorder, runtimeWith } from '../support/some-bundles.js';
import { eventually, EXPORTED, load, peer, remoteProperties, test, testBroker } from './support.js';

async function offering(t, service, properties, settings) {
  const broker = await testBroker(t);
  const [provider, consumer] = [await peer(t, broker), await peer(t, broker, settings)];
  const registration = provider.context.registerService('acme.Thing', service, {
    ...EXPORTED,
    ...properties,
  });
  return { broker, provider, consumer, registration, remote: await consumer.service('acme.Thing') };
}

test('an exported service is imported with its properties, follows their changes, and goes', async (t) => {
  const given = { size: 3, tags: ['a'], version: Version.parse('1.2'), '.secret': 1, 'service.ranking': 5 };
  const { provider, consumer, registration, remote } = await offering(t, { add: (a, b) => a + b }, given);
  const reference = consumer.context.getServiceReferences(
    'acme.Thing',
    '(&(service.imported=*)(size>=2))',
  )[0];
  t.like(reference.properties, {
    tags: ['a'],
    version: '1.2.0',
    'service.ranking': 5,
    'service.imported': true,
  });
  t.false('.secret' in reference.properties || 'service.exported.interfaces' in reference.properties);
  t.is(await remote.add(1, 2), 3);
  t.is(provider.context.getServiceReferences('acme.Thing').length, 1);

  registration.setProperties({ ...EXPORTED, size: 4 });
  await eventually(() => reference.properties.size === 4);
  t.is(await remote.add(2, 2), 4);

  const { context } = provider;
  context.registerService(['acme.Thing', 'acme.Local'], () => 'other', {
    'service.exported.interfaces': 'acme.Thing',
  });
  const other = await consumer.service('(&(objectClass=acme.Thing)(!(size=*)))');
  t.is(await other(), 'other');
  t.is(consumer.context.getServiceReference('acme.Local'), undefined);

  registration.unregister();
  await eventually(() => consumer.context.getServiceReferences('acme.Thing').length === 1);
  await t.throwsAsync(remote.add(1, 1), { code: 'REMOTE_UNAVAILABLE', message: /It did not run/ });
});

test("only the service's own methods are offered", async (t) => {
  class Base extends EventEmitter {
    inherited() {
      return this.field;
    }
  }
  class Thing extends Base {
    field = 7;
    arrow = () => 'arrow';
    get getter() {
      throw new Error('read');
    }
    _private() {}
  }
  const { provider, consumer, remote } = await offering(t, new Thing());
  t.deepEqual(Object.keys(remote).sort(), ['arrow', 'inherited']);
  t.deepEqual([await remote.inherited(), await remote.arrow()], [7, 'arrow']);
  provider.context.registerService('acme.Few', new Thing(), {
    ...EXPORTED,
    'keelson.remote.methods': 'arrow',
  });
  t.deepEqual(Object.keys(await consumer.service('acme.Few')), ['arrow']);
});

test('values keep their structured-clone types', async (t) => {
  const { remote } = await offering(t, { echo: (value) => value, count: (...args) => args.length });
  const shared = { a: 1 };
  const cycle = { shared: [shared, shared] };
  cycle.self = cycle;
  const holed = Object.assign([], { 1: 'x', named: true });
  const values = [undefined, -0, NaN, 1n, new Date(5), /a/gi, new Map([[{}, new Set([1])]]), cycle, holed];
  values.push(
    Buffer.from('hi'),
    new Float64Array([1.5]),
    new ArrayBuffer(3),
    JSON.parse('{"__proto__":{"a":1}}'),
  );
  for (const value of values) t.true(isDeepStrictEqual(await remote.echo(value), value), String(value));
  const [first, second] = await remote.echo([shared, shared]);
  t.is(first, second);
  t.is((await remote.echo(new Uint8Array(3))).buffer.byteLength, 3);
  t.is(await remote.count(undefined, undefined), 2);

  const kinds = { withBigInt: true, withDate: true, withMap: true, withSet: true, withTypedArray: true };
  const anything = fc.anything({
    ...kinds,
    withSparseArray: true,
    withBoxedValues: true,
    stringUnit: 'binary',
  });
  await fc.assert(
    fc.asyncProperty(fc.oneof(anything, fc.jsonValue()), async (value) =>
      isDeepStrictEqual(await remote.echo(value), structuredClone(value)),
    ),
    { seed: 11, numRuns: 200 },
  );
});

test('errors keep their type, name, code, fields and cause', async (t) => {
  class OutOfStock extends RangeError {
    name = 'OutOfStock';
    code = 'NONE_LEFT';
    retry = () => {};
    since = new Date(1);
  }
  const cause = new KeelsonError('DEEP', 'deep');
  const thrown = {
    own: new OutOfStock('none', { cause }),
    several: new AggregateError([cause], 'several'),
    dom: new DOMException('late', 'TimeoutError'),
    plain: { status: 404 },
  };
  const { remote } = await offering(t, {
    fail(kind) {
      throw thrown[kind];
    },
    reject: (kind) => Promise.reject(thrown[kind]),
  });
  const error = await t.throwsAsync(remote.fail('own'), {
    instanceOf: RangeError,
    name: 'OutOfStock',
    code: 'NONE_LEFT',
  });
  t.deepEqual([error.since, error.stack, error.cause.code], [new Date(1), thrown.own.stack, 'DEEP']);
  t.true(error.cause instanceof KeelsonError);
  t.is(
    (await t.throwsAsync(remote.reject('several'), { instanceOf: AggregateError })).errors[0].code,
    'DEEP',
  );
  const dom = await remote.reject('dom').catch((each) => each);
  t.deepEqual([dom instanceof DOMException, dom.name], [true, 'TimeoutError']);
  t.deepEqual(await remote.fail('plain').catch((each) => each), { status: 404 });
});

test('what cannot be sent, or is too large, gets a clear error', async (t) => {
  const { remote } = await offering(t, {
    echo: (value) => value,
    code: () => () => {},
    big: (size) => 'x'.repeat(size),
  });
  await t.throwsAsync(remote.echo({ callback() {} }), {
    code: 'REMOTE_UNSENDABLE',
    message: /^The arguments of acme.Thing.echo/,
  });
  await t.throwsAsync(remote.code(), {
    code: 'REMOTE_UNSENDABLE',
    message: /^What acme.Thing.code returned/,
  });
  await t.throwsAsync(remote.echo(Buffer.alloc(2 ** 21)), {
    code: 'REMOTE_TOO_LARGE',
    message: /max_payload/,
  });
  await t.throwsAsync(remote.big(2 ** 21), { code: 'REMOTE_TOO_LARGE', message: /returned/ });
  t.is((await remote.big(1_000_000)).length, 1_000_000);
});

test('a service that cannot be exported is reported, and the others go on', async (t) => {
  const { provider, consumer, remote } = await offering(
    t,
    { ok: () => true },
    {},
    { import: '(!(hidden=*))' },
  );
  const cases = [
    [{ 'service.exported.interfaces': 'acme.Other' }, /among its keys: acme.Bad/],
    [{ callback() {} }, /its property "callback" cannot be sent/],
    [{ huge: 'x'.repeat(2 ** 20) }, /max_payload/],
    [{ 'service.exported.intents': 'osgi.confidential' }, /intent/],
    [{ 'osgi.basic.timeout': 'soon' }, /milliseconds/],
    [{ 'keelson.remote.methods': 'toString' }, /no method/],
  ];
  for (const [properties, message] of cases) {
    provider.context.registerService('acme.Bad', {}, Object.assign({}, EXPORTED, properties));
    t.regex(provider.logged.at(-1), message);
  }
  provider.context.registerService('acme.Bad', {}, { ...EXPORTED, 'service.exported.configs': 'other' });
  provider.context.registerService('acme.Bad', {}, { ...EXPORTED, hidden: true });
  provider.context.registerService('acme.Last', {}, EXPORTED);
  await consumer.service('acme.Last');
  t.deepEqual(consumer.context.getServiceReferences('acme.Bad'), []);
  t.true(await remote.ok());
});

test('what a method returns once its time is up never passes for its result', async (t) => {
  const broker = await testBroker(t);
  const [provider, consumer] = [await peer(t, broker), await peer(t, broker)];
  const search = (signal) => once(signal, 'abort').then(() => 'half of it');
  provider.context.registerService('acme.Search', { search }, EXPORTED);
  const remote = await consumer.service('acme.Search');
  const calls = Array.from({ length: 30 }, (_, index) =>
    withCallOptions(remote, { timeout: index + 1 }).search(new AbortController().signal),
  );
  await Promise.all(calls.map((call) => t.throwsAsync(call, { code: 'REMOTE_TIMEOUT' })));
});

test('calls have time limits and can be cancelled, and neither repeats them', async (t) => {
  const seen = recorder();
  const wait = async (signal) => {
    seen.push('began');
    await once(signal, 'abort');
    seen.push('aborted');
  };
  const service = {
    wait,
    waitWith: ({ signal }) => wait(signal),
    hang: () => new Promise(() => seen.push('hung')),
  };
  const broker = await testBroker(t);
  const [provider, consumer] = [await peer(t, broker, { 'drain.timeout': 1 }), await peer(t, broker)];
  provider.context.registerService('acme.Slow', service, EXPORTED);
  provider.context.registerService('acme.Limited', service, { ...EXPORTED, 'osgi.basic.timeout': 30 });
  const [remote, limited] = [await consumer.service('acme.Slow'), await consumer.service('acme.Limited')];

  await t.throwsAsync(limited.hang(), { code: 'REMOTE_TIMEOUT', message: /within 30 ms. It may have run/ });
  t.deepEqual(await seen.take(1), ['hung']);
  await t.throwsAsync(withCallOptions(remote, { timeout: 20 }).wait(new AbortController().signal), {
    code: 'REMOTE_TIMEOUT',
  });
  t.deepEqual(await seen.take(2), ['began', 'aborted']);

  const reason = new Error('enough');
  for (const [begin, expected] of [
    [(signal) => remote.wait(signal), ['aborted']],
    [(signal) => remote.waitWith({ signal }), ['aborted']],
    [(signal) => withCallOptions(remote, { signal }).hang(), []],
  ]) {
    const controller = new AbortController();
    const call = begin(controller.signal);
    await seen.take(1);
    controller.abort(reason);
    await t.throwsAsync(call, { is: reason });
    t.deepEqual(await seen.take(expected.length), expected);
    await t.throwsAsync(begin(controller.signal), { is: reason });
  }
  t.throws(() => withCallOptions(remote, { timeout: -1 }), { code: 'ARGUMENT_INVALID' });
  t.is(withCallOptions(service, { timeout: 1 }), service);

  const call = t.throwsAsync(remote.hang(), { code: 'REMOTE_INTERRUPTED' });
  t.deepEqual(await seen.take(1), ['hung']);
  await consumer.bundle.stop();
  await call;
  await t.throwsAsync(remote.hang(), { code: 'REMOTE_UNAVAILABLE' });
});

test('a bundle that stops finishes its calls before its activator hears of it', async (t) => {
  const broker = await testBroker(t);
  const [provider, consumer] = [await peer(t, broker), await peer(t, broker)];
  const [seen, finish] = [recorder(), gate()];
  provider.context.registerService('probe', { seen, finish });
  const bundle = await provider.start(
    'worker',
    {},
    {
      'activator.js': `let seen, finish;
      export function start(context) {
        ({ seen, finish } = context.getService(context.getServiceReference('probe')));
        const work = async () => (seen.push('began'), await finish, context.signal.aborted);
        context.registerService('acme.Worker', { work }, { 'service.exported.interfaces': '*' });
      }
      export const stop = () => seen.push('stopped');`,
    },
  );
  const call = (await consumer.service('acme.Worker')).work();
  await seen.take(1);
  const stopping = bundle.stop();
  await eventually(() => !consumer.context.getServiceReference('acme.Worker'));
  t.deepEqual(await seen.take(), []);
  finish.resolve();
  t.false(await call);
  await stopping;
  t.deepEqual(await seen.take(), ['stopped']);
});

test('calls wait while their only provider is upgraded, or rolled back', async (t) => {
  const broker = await testBroker(t);
  const [provider, consumer] = [await peer(t, broker), await peer(t, broker)];
  const version = (number, then = '') => [
    `worker@${number}`,
    {},
    {
      'activator.js': `export async function start(context) {
        const service = { version: async () => ${number}, since${number}: () => true };
        context.registerService('acme.Worker', service, { 'service.exported.interfaces': '*', version: ${number} });
        await new Promise((resolve) => setTimeout(resolve, 50));
        ${then}
      }`,
    },
  ];
  const bundle = await provider.start(...version(1));
  const remote = await consumer.service('acme.Worker');
  const calls = load(() => remote.version());
  await t.throwsAsync(bundle.replace(await bundleBytes(...version(2, 'throw new Error("bad");'))));
  t.is(await remote.version(), 1);
  await bundle.replace(await bundleBytes(...version(3)));
  t.is(await remote.version(), 3);
  const { results, errors } = await calls.stop();
  t.deepEqual([errors, results.includes(2)], [[], false]);
  t.true(await remote.since3());
  await t.throwsAsync(remote.since1(), { code: 'REMOTE_UNAVAILABLE' });

  for (const [name, world] of Object.entries({ left: provider, right: await peer(t, broker) }))
    world.context.registerService('acme.Grouped', () => name, {
      ...EXPORTED,
      name,
      'keelson.remote.group': 'one',
    });
  const grouped = await consumer.service('acme.Grouped');
  await eventually(async () => (await grouped()) !== (await grouped()));
  t.is(consumer.context.getServiceReferences('acme.Grouped').length, 1);
});

test('components export and use remote services', async (t) => {
  const broker = await testBroker(t);
  const runtime = () => runtimeWith(t, ['remote', 'components'], { properties: remoteProperties(broker) });
  const [provider, consumer] = [await runtime(), await runtime()];
  class Cart {
    static component = { provides: 'acme.Cart', references: [{ field: 'prices', service: 'acme.Prices' }] };
    total = (item) => this.prices.of(item);
  }
  class Prices {
    static component = { provides: 'acme.Prices', properties: EXPORTED };
    activate() {}
    of = (item) => item.length;
  }
  await consumer.start(componentBundle('cart', { Cart }));
  const prices = await provider.start(componentBundle('prices', { Prices }));
  t.is(await (await consumer.service('acme.Cart')).total('tea'), 3);
  t.deepEqual(Object.keys(await consumer.service('acme.Prices')), ['of']);
  await prices.stop();
  await consumer.until(() => !consumer.context.getServiceReference('acme.Cart'));
});

test('a bean injects a remote service, and unwinds when that goes', async (t) => {
  const broker = await testBroker(t);
  const runtime = () => runtimeWith(t, ['remote'], { properties: remoteProperties(broker) });
  const [provider, consumer] = [await runtime(), await runtime()];
  const files = {
    'cart.js': 'export class Cart { prices; total(item) { return this.prices.of(item); } }',
    'META-INF/jboss-beans.xml': `<deployment xmlns="urn:jboss:bean-deployer:2.0">
      <bean name="cart" class="./cart.js#Cart">
        <property name="prices"><service key="acme.Prices"/></property>
        <publish key="acme.Cart"/>
      </bean></deployment>`,
  };
  await consumer.start(bundleBytes('cart', {}, files));
  const prices = provider.context.registerService('acme.Prices', { of: (item) => item.length }, EXPORTED);
  t.is(await (await consumer.service('acme.Cart')).total('tea'), 3);
  prices.unregister();
  await consumer.until(() => !consumer.context.getServiceReference('acme.Cart'));
});
