import test from 'ava';
import { node, ROOT } from '../tooling/support.js';

test('keys carry their types into the registry, trackers, components and beans', async (t) => {
  const { status, stdout } = await node(ROOT, ['node_modules/typescript/bin/tsc', '-p', 'test/types']);
  t.deepEqual({ status, stdout }, { status: 0, stdout: '' });
});
