// Remote calls beside the NATS client's own request-reply with JSON. Both providers are in a second process.
import assert from 'node:assert';
import { fork } from 'node:child_process';
import { once } from 'node:events';
import { fileURLToPath } from 'node:url';
import { connect } from '@nats-io/transport-node';
import { createFramework, ServiceTracker } from 'keelson';
import { NATS_SERVER, startBroker } from '../support/nats.js';
import { median } from './measure.js';

const [WARM_UPS, ROUNDS, CALLS_PER_LANE] = [3, 15, 150];
const SELF = fileURLToPath(import.meta.url);

const price = ({ item, count }) => ({ item, total: count * 3 });

async function join(url) {
  const framework = await createFramework({
    properties: { 'keelson.remote.nats.url': url, 'keelson.log.level': 'error' },
  });
  const bundle = await framework.context.installBundle(
    new URL('../../dist/bundles/remote.jar', import.meta.url),
  );
  await bundle.start();
  const connection = await connect({ servers: url });
  return {
    context: framework.context,
    connection,
    leave: () => Promise.all([framework.stop(), connection.close()]),
  };
}

async function provide(url) {
  const { context, connection, leave } = await join(url);
  context.registerService('bench.Prices', { price }, { 'service.exported.interfaces': '*' });
  connection.subscribe('price', {
    callback: (_, message) => message.respond(JSON.stringify(price(message.json()))),
  });
  await connection.flush();
  process.on('disconnect', leave).send('ready');
}

async function rate(call, lanes) {
  const start = performance.now();
  const lane = async () => {
    for (let count = 0; count < CALLS_PER_LANE; count++) {
      const { item, total } = await call({ item: 'tea', count });
      assert(item === 'tea' && total === count * 3);
    }
  };
  await Promise.all(Array.from({ length: lanes }, lane));
  return (lanes * CALLS_PER_LANE * 1000) / (performance.now() - start);
}

/** The median calls per second of each, with `lanes` calls under way. Undefined without nats-server. */
export async function measure({ lanes = 32 } = {}) {
  if (!NATS_SERVER) return undefined;
  const broker = await startBroker();
  const child = fork(SELF, [broker.url]);
  const exited = once(child, 'exit');
  const { context, connection, leave } = await join(broker.url);
  try {
    await Promise.race([once(child, 'message'), exited.then(() => assert.fail('The provider ended.'))]);
    const tracker = new ServiceTracker(context, 'bench.Prices');
    tracker.open();
    const prices = await tracker.waitForService(30_000);
    const calls = {
      keelson: (order) => prices.price(order),
      peer: async (order) =>
        (await connection.request('price', JSON.stringify(order), { timeout: 30_000 })).json(),
    };
    const rates = { keelson: [], peer: [] };
    for (let round = -WARM_UPS; round < ROUNDS; round++)
      for (const name of round % 2 ? ['keelson', 'peer'] : ['peer', 'keelson'])
        rates[name].push(await rate(calls[name], lanes));
    return { keelson: median(rates.keelson.slice(WARM_UPS)), peer: median(rates.peer.slice(WARM_UPS)) };
  } finally {
    if (child.connected) child.disconnect();
    await Promise.all([leave(), exited]);
    await broker.close();
  }
}

if (process.argv[1] === SELF) await provide(process.argv[2]);
