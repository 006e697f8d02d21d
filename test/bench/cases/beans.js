import assert from 'node:assert';
import { inTurns, isInstalled, probe } from '../measure.js';

const COUNT = 10_000;
/** Each part needs two earlier ones. The last is declared first. */
const PARTS = Array.from({ length: COUNT }, (_, id) => ({
  name: `part${id}`,
  needs: id === 0 ? [] : [`part${id >> 1}`, `part${Math.floor(id / 3)}`],
})).reverse();

let made = 0;
class Part {
  constructor(...needs) {
    assert(needs.every((need) => need instanceof Part));
    this.needs = needs;
    made++;
  }
}

async function time(bringUp) {
  const began = performance.now();
  await bringUp();
  const value = performance.now() - began;
  assert.equal(made, COUNT);
  return { value };
}

export async function keelson() {
  const { bean, createKernel, values } = await import('keelson/kernel');
  return time(() =>
    createKernel().deploy(
      PARTS.map(({ name, needs }) =>
        bean(name, Part).parameters(...needs.map((need) => values.inject(need))),
      ),
    ),
  );
}

export async function awilix() {
  const { asFunction, createContainer } = await import('awilix');
  return time(() => {
    const container = createContainer();
    for (const { name, needs } of PARTS) {
      container.register(
        name,
        asFunction((cradle) => new Part(...needs.map((need) => cradle[need]))).singleton(),
      );
    }
    for (const { name } of PARTS) container.resolve(name);
  });
}

export async function cordis() {
  const { Context } = await import('cordis');
  return time(async () => {
    const root = new Context();
    for (const { name, needs } of PARTS) {
      root.plugin({
        inject: needs,
        apply: (context) => void context.set(name, new Part(...needs.map((need) => context[need]))),
      });
    }
    await root.start();
  });
}

export async function* rows() {
  const work = 'Bringing up 10,000 interdependent beans';
  for (const [name, beside, rounds, atMost] of [
    ['awilix', 'awilix', 5, 2],
    ['cordis', 'Cordis plugins', 1, 0.05],
  ]) {
    if (!(await isInstalled(name))) {
      yield { work, beside, skipped: 'not installed' };
      continue;
    }
    const [ours, theirs] = await inTurns(
      rounds,
      ['keelson', name].map((each) => () => probe(import.meta.url, each)),
    );
    yield { work, beside, unit: 'ms', ours, theirs, atMost };
  }
}
