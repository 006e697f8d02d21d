import test from 'ava';
import fc from 'fast-check';
import { componentRuntime } from '../support/components.js';

const COUNT = 10_000;

for (const immediate of [true, false]) {
  test.serial(
    `a chain of ${COUNT} ${immediate ? 'immediate' : 'delayed'} components comes up and goes down in order`,
    async (t) => {
      const { run, traced, trace, offer, get, framework, errors } = await componentRuntime(t);
      const numbers = Array.from({ length: COUNT }, (_, n) => n + 1);
      const link = (n) =>
        traced(`c${n}`, {
          provides: 'Link',
          properties: { n },
          immediate,
          references: [{ service: 'Link', target: `(n=${n - 1})` }],
        });
      const bundle = await run(...numbers.toReversed().map(link));
      t.like(framework.explain(bundle).problems, { length: 1 });
      const root = offer('Link', 'c0', { n: 0 });
      t.is(get('Link', `(n=${COUNT})`).name, `c${COUNT}`);
      t.is((await trace.take()).join(), numbers.map((n) => `+c${n} c${n - 1}`).join());
      root.unregister();
      t.is(
        (await trace.take(COUNT)).join(),
        numbers
          .toReversed()
          .map((n) => `-c${n} reference`)
          .join(),
      );
      t.deepEqual(errors, []);
    },
  );
}

const KEYS = ['A', 'B', 'C'];
const key = fc.constantFrom(...KEYS);
const reference = fc.record({
  service: key,
  cardinality: fc.constantFrom('0..1', '1..1', '0..n', '1..n'),
  policy: fc.constantFrom('static', 'dynamic'),
  policyOption: fc.constantFrom('reluctant', 'greedy'),
});
const component = fc.record({
  provides: key,
  kind: fc.constantFrom('immediate', 'delayed', 'async'),
  ranking: fc.nat(2),
  references: fc.array(reference, { maxLength: 2 }),
});
const move = fc.record({
  kind: fc.constantFrom('toggle', 'use', 'enable', 'disable'),
  key,
  index: fc.nat(4),
});

test.serial(
  'random graphs, cycles included, come to rest with live services bound, and leave nothing',
  async (t) => {
    const { run, traced, offer, context, scr, errors } = await componentRuntime(t);
    const seed = Number(process.env.SEED ?? 7);
    const property = fc.asyncProperty(
      fc.array(component, { minLength: 1, maxLength: 5 }),
      fc.array(move, { maxLength: 8 }),
      async (graph, moves) => {
        const active = new Set();
        let steps = 0;
        const step = (work) => {
          if (++steps > 5000) throw new Error('It never comes to rest.');
          work();
        };
        const classOf = ({ provides, kind, ranking, references }, index) => {
          const finish = () => (kind === 'async' ? Promise.resolve() : undefined);
          const description = {
            provides,
            immediate: kind !== 'delayed',
            properties: { 'service.ranking': ranking },
            references: references.map((each, n) => ({ ...each, field: `r${n}` })),
          };
          return traced(`c${index}`, description, {
            activate() {
              step(() => active.add(this));
              return finish();
            },
            deactivate() {
              step(() => active.delete(this));
              return finish();
            },
          });
        };
        const bundle = await run(...graph.map(classOf));
        const offered = new Map();
        try {
          for (const { kind, key: name, index } of moves) {
            if (kind === 'use') {
              for (const each of context.getServiceReferences(name)) context.getService(each);
            } else if (kind === 'toggle') {
              const before = offered.get(name);
              before?.unregister();
              offered.set(name, before ? undefined : offer(name, name));
            } else {
              await scr[`${kind}Component`](bundle, `c${index % graph.length}`);
            }
            await new Promise(setImmediate);
            for (const instance of active) checkBindings(instance, active, offered);
          }
        } finally {
          await bundle.uninstall();
          for (const registration of offered.values()) registration?.unregister();
        }
        // A cycle that has lost its outside provider is reported when it is first used.
        const problems = errors
          .splice(0)
          .map(({ message }) => message)
          .filter((message) => !message.includes('could not get'));
        if (problems.length + active.size > 0) throw new Error(`${active.size} left. ${problems[0]}`);
      },
    );
    await t.notThrowsAsync(fc.assert(property, { seed, numRuns: Number(process.env.RUNS ?? 100) }));
  },
);

function checkBindings(instance, active, offered) {
  for (const { field, cardinality } of instance.constructor.component.references) {
    const bound = [instance[field] ?? []].flat();
    if (bound.length < Number(cardinality[0])) throw new Error(`${instance.name} lacks ${field}.`);
    const dead = bound.find((service) => !active.has(service) && !offered.get(service.name));
    if (dead) throw new Error(`${instance.name} still has ${dead.name} in ${field}.`);
  }
}
