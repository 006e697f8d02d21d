import { Agent } from 'node:http';
import test from 'ava';
import { bundleBytes } from '../support/framework.js';
import { testServices } from '../support/serving.js';
import { sized } from './support.js';

const REPLACEMENTS = sized(30, 1000);
const CLIENTS = 16;

/** It answers late, and wrongly if it has been stopped by then. A broken one serves for a moment before it fails. */
function revision(answer) {
  const activator = `export async function start(context) {
    const serve = (_, response) => setTimeout(() => response.end(context.signal.aborted ? 'stopped' : '${answer}'), 1);
    context.registerService('keelson.http.Handler', serve, { 'http.path': '/shop' });
    await new Promise((resolve) => setTimeout(resolve, 2));
    if ('${answer}' === 'broken') throw new Error('This revision does not start.');
  }`;
  return bundleBytes('shop', {}, { 'activator.js': activator });
}

test(`${REPLACEMENTS} replacements under HTTP load, every tenth one broken, fail no request`, async (t) => {
  t.timeout(600_000);
  const { context, request, errors } = await testServices(t, ['http']);
  const shop = await context.installBundle('shop', await revision(0));
  await shop.start();

  const agent = new Agent({ keepAlive: true });
  const [failures, seen] = [[], new Set()];
  let [isRunning, answered] = [true, 0];
  const clients = Array.from({ length: CLIENTS }, async () => {
    for (let last = 0; isRunning; answered++) {
      const { status, text } = await request('/shop', { agent }).catch((error) => ({ text: error.message }));
      if (status !== 200 || !(Number(text) >= last)) failures.push(`${status} ${text}`);
      last = Number(text) || last;
      seen.add(last);
    }
  });
  for (let number = 1; number <= REPLACEMENTS; number++) {
    if (number % 10 > 0) await shop.replace(await revision(number));
    else await t.throwsAsync(shop.replace(await revision('broken')), { code: 'CHANGE_ROLLED_BACK' });
  }
  isRunning = false;
  await Promise.all(clients);
  t.log(`${answered} requests, answered by ${seen.size} revisions; ${failures.length} failed`);
  t.deepEqual(failures, []);
  t.deepEqual(errors, []);
  t.true(seen.size > REPLACEMENTS / 2);
});
