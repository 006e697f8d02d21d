import { measure } from '../remote.js';

export async function* rows() {
  for (const lanes of [1, 32]) {
    const [work, beside] = [`Remote calls, ${lanes} at a time`, 'Bare NATS request-reply'];
    const { keelson, peer } = (await measure({ lanes })) ?? {};
    if (!keelson) yield { work, beside, skipped: 'nats-server is not installed' };
    else
      yield {
        work,
        beside,
        unit: 'calls/s',
        ours: { value: keelson },
        theirs: { value: peer },
        atLeast: 0.8,
      };
  }
}
