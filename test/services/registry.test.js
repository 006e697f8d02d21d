import test from 'ava';
import fc from 'fast-check';
import { defineService, Filter } from 'keelson';
import { testFramework } from '../support/framework.js';

const Greeter = defineService('acme.Greeter');

test('the best service has the highest ranking, and then the lowest id', async (t) => {
  const { context } = await testFramework(t);
  const names = () => context.getServiceReferences(Greeter).map((reference) => context.getService(reference));
  const first = context.registerService(Greeter, 'first');
  context.registerService('acme.Greeter', 'second', { 'service.ranking': '9' });
  context.registerService([Greeter, 'other'], 'high', { 'Service.Ranking': 1 });
  t.deepEqual(names(), ['high', 'first', 'second']);
  first.setProperties({ 'service.ranking': 2, objectClass: 'forged' });
  t.is(context.getServiceReference(Greeter), first.reference);
  t.deepEqual(first.reference.properties.objectClass, ['acme.Greeter']);
  first.unregister();
  t.deepEqual(names(), ['high', 'second']);
  t.is(context.getService(first.reference), undefined);
  t.throws(() => first.unregister(), { code: 'SERVICE_UNREGISTERED' });
});

test('bad registrations and look-ups are refused', async (t) => {
  const { context } = await testFramework(t);
  t.throws(() => context.registerService(Greeter, undefined), { code: 'SERVICE_INVALID' });
  t.throws(() => context.registerService([], {}), { code: 'SERVICE_INVALID' });
  t.throws(() => context.registerService(Greeter, {}, { a: 1, A: 2 }), { message: /differ only in case/ });
  t.throws(() => context.registerService(Greeter, {}, { 'service.scope': 'bundle' }), { message: /factory/ });
  t.throws(() => context.getService(undefined), { code: 'ARGUMENT_INVALID' });
  t.throws(() => context.getServiceReferences(Greeter, '(a='), { name: 'KeelsonError' });
  t.deepEqual(context.getServiceReferences(), []);
});

test('a filtered listener hears of each change, and can use a service that is leaving', async (t) => {
  const { context } = await testFramework(t);
  const heard = [];
  context.addServiceListener(
    ({ type, reference }) => heard.push(`${type} ${context.getService(reference)}`),
    '(lang=en)',
  );
  const registration = context.registerService(Greeter, 'x', { lang: 'en' });
  for (const lang of ['en', 'fr', 'de', 'en']) registration.setProperties({ lang });
  registration.unregister();
  t.deepEqual(heard, ['REGISTERED x', 'MODIFIED x', 'MODIFIED_ENDMATCH x', 'MODIFIED x', 'UNREGISTERING x']);
});

test('a listener that throws or rejects harms no other', async (t) => {
  const { context, errors, install } = await testFramework(t);
  const heard = [];
  for (const add of ['addServiceListener', 'addBundleListener']) {
    context[add](() => {
      throw new Error('thrown');
    });
    context[add](() => Promise.reject(new Error('rejected')));
    context[add](({ type }) => heard.push(type));
  }
  context.registerService(Greeter, {});
  await install('a');
  t.deepEqual(heard, ['REGISTERED', 'INSTALLED']);
  t.deepEqual(
    errors.map(({ code }) => code),
    Array(4).fill('LISTENER_FAILED'),
  );
});

test('a bundle-scoped factory makes one instance per bundle, for as long as it is used', async (t) => {
  const { context, start } = await testFramework(t);
  const calls = [];
  const factory = {
    getService: ({ symbolicName }) => ({ name: calls.push(`get ${symbolicName}`) }),
    ungetService: ({ symbolicName }) => calls.push(`unget ${symbolicName}`),
  };
  const { reference } = context.registerService(Greeter, factory, { 'service.scope': 'bundle' });
  const [a, b] = [await start('a'), await start('b')];
  t.is(a.context.getService(reference), a.context.getService(reference));
  t.not(b.context.getService(reference), a.context.getService(reference));
  t.deepEqual(
    [1, 2, 3, 4].map(() => a.context.ungetService(reference)),
    [true, true, true, false],
  );
  t.deepEqual(reference.usingBundles, [b]);
  await b.stop();
  t.deepEqual(calls, ['get a', 'get b', 'unget a', 'unget b']);
});

test('a prototype-scoped factory makes an instance per call; one that throws is reported', async (t) => {
  const { context, errors } = await testFramework(t);
  const released = [];
  let count = 0;
  const factory = {
    getService() {
      if (count === 2) throw new Error('no more');
      return { number: ++count };
    },
    ungetService: (_bundle, _registration, { number }) => released.push(number),
  };
  const registration = context.registerService(Greeter, factory, { 'service.scope': 'prototype' });
  const objects = context.getServiceObjects(registration.reference);
  const [, second, third] = [objects.getService(), objects.getService(), objects.getService()];
  t.is(third, undefined);
  t.like(errors, [{ code: 'SERVICE_FACTORY_FAILED' }]);
  objects.ungetService(second);
  t.throws(() => objects.ungetService(second), { code: 'SERVICE_INVALID' });
  registration.unregister();
  t.deepEqual(released, [2, 1]);
});

test("a stopping bundle's services, listeners and possessions go with it", async (t) => {
  const { context, start } = await testFramework(t);
  const bundle = await start('a');
  const own = bundle.context;
  const log = [];
  own.registerService(Greeter, {});
  own.addServiceListener(({ type }) => log.push(type));
  own.signal.addEventListener('abort', () => log.push('aborted'));
  own.own(() => log.push('first'));
  own.own({ [Symbol.asyncDispose]: async () => log.push('second') });
  own.own(() => log.push('withdrawn'))();
  await bundle.stop();
  context.registerService('later', {});
  t.deepEqual(log, ['aborted', 'UNREGISTERING', 'second', 'first']);
  t.is(context.getServiceReference(Greeter), undefined);
  t.throws(() => own.registerService(Greeter, {}), { code: 'CONTEXT_CLOSED' });
});

test('a bundle is not offered a service whose package it has from another exporter', async (t) => {
  const { start } = await testFramework(t);
  const importing = (name, version) =>
    start(name, { 'Import-Package': `acme;version="[${version},${version}]"` });
  for (const version of [1, 2])
    await start(`api@${version}.0.0`, { 'Export-Package': `acme;version=${version}` });
  const users = [await importing('old', 1), await importing('new', 2), await start('stranger')];
  const heard = [];
  for (const user of users) user.context.addServiceListener(() => heard.push(user.symbolicName));
  (await importing('provider', 1)).context.registerService(Greeter, {});
  t.deepEqual(
    users.map(({ context }) => context.getServiceReferences(Greeter).length),
    [1, 0, 1],
  );
  t.deepEqual(heard, ['old', 'stranger']);
  t.is(users[1].context.getServiceReferences(Greeter, undefined, { all: true }).length, 1);
});

test('indexed look-ups and listeners agree with matching every service', async (t) => {
  const { start } = await testFramework(t);
  const bundle = await start('a');
  const scalar = fc.constantFrom(1, 2, '1', '01', ' 1', 'a', 'A', true, 'true', 1.5, 1n);
  const properties = fc.record(
    { x: fc.oneof(scalar, fc.array(scalar, { maxLength: 2 })), Y: scalar },
    { requiredKeys: [] },
  );
  const leaf = fc
    .tuple(fc.constantFrom('x', 'X', 'y'), fc.constantFrom('=', '=', '>='), scalar)
    .map((parts) => `(${parts.join('')})`);
  const filter = fc.oneof(
    leaf,
    fc.tuple(fc.constantFrom('&', '|'), leaf, leaf).map((parts) => `(${parts.join('')})`),
  );
  const property = fc.asyncProperty(
    filter,
    fc.array(fc.tuple(properties, properties), { maxLength: 6 }),
    async (text, pairs) => {
      const { context } = bundle;
      const followed = new Set();
      const remove = context.addServiceListener(
        ({ type, reference }) =>
          type === 'MODIFIED_ENDMATCH' ? followed.delete(reference) : followed.add(reference),
        text,
      );
      const registrations = pairs.map(([first]) => context.registerService(Greeter, {}, first));
      registrations.forEach((registration, index) => registration.setProperties(pairs[index][1]));
      const ids = (references) =>
        [...references].map((one) => one.properties['service.id']).sort((a, b) => a - b);
      const expected = ids(
        registrations
          .map(({ reference }) => reference)
          .filter((one) => Filter.parse(text).matches(one.properties)),
      );
      const actual = [ids(context.getServiceReferences(Greeter, text)), ids(followed)];
      remove();
      for (const registration of registrations) registration.unregister();
      return JSON.stringify(actual) === JSON.stringify([expected, expected]);
    },
  );
  await t.notThrowsAsync(fc.assert(property, { seed: 7, numRuns: 500 }));
});
