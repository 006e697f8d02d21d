import { execFile } from 'node:child_process';
import { fileURLToPath } from 'node:url';
import { promisify } from 'node:util';
import test from 'ava';
import { tempFolder } from '../support/folders.js';
import { sized } from './support.js';

const COUNT = sized(250, 10_000);
// In a short run, V8's own warming up outweighs what a replacement keeps.
const HEAP_EACH = sized(5000, 1000);
// The journal grows until it is compacted, and the serving revision may have its code cache by then.
const DISK_SLACK = 500_000;

test(`${COUNT} replacements of a bundle with 100 KB, an interval and a listener keep nothing`, async (t) => {
  const child = fileURLToPath(new URL('replace-child.js', import.meta.url));
  const { stdout } = await promisify(execFile)(process.execPath, [
    '--expose-gc',
    child,
    tempFolder(),
    String(COUNT),
  ]);
  const result = JSON.parse(stdout);
  t.log(process.version, stdout.trim());
  t.like(result, { leaks: 0, listeners: 1 });
  t.true(result.heapEach < HEAP_EACH);
  t.true(result.diskGrowth < DISK_SLACK);
});
