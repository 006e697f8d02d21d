import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import { createInterface } from 'node:readline';
import test from 'ava';
import { tempFolder } from '../support/folders.js';

const JAR = new URL('../../dist/bundles/config.jar', import.meta.url);

// It prints the number that it finds, and then each one that it has stored.
const WRITER = `
import { readFileSync, writeSync } from 'node:fs';
import { createFramework } from 'keelson';
import { ConfigurationAdmin } from 'keelson/api';
const { context } = await createFramework({ storage: process.argv[1] });
await (await context.installBundle('config', readFileSync(0))).start();
const configuration = context.getService(context.getServiceReference(ConfigurationAdmin)).getConfiguration('counter');
for (let n = configuration.getProperties()?.n ?? 0; ; ) {
  writeSync(1, n + '\\n');
  await configuration.update({ n: ++n, filler: 'x'.repeat(100000) });
}`;

test('an update that has resolved survives SIGKILL, and an interrupted one is whole or absent', async (t) => {
  const storage = tempFolder();
  let acknowledged = 0;
  for (const lines of [3, 8, 2, 1]) {
    const child = spawn(process.execPath, ['--input-type=module', '-e', WRITER, storage], {
      stdio: ['pipe', 'pipe', 'inherit'],
    });
    const closed = once(child, 'close');
    const printed = [];
    child.stdin.end(readFileSync(JAR));
    for await (const line of createInterface(child.stdout))
      if (printed.push(Number(line)) === lines) child.kill('SIGKILL');
    await closed;
    t.true([acknowledged, acknowledged + 1].includes(printed[0]), `${printed[0]} after ${acknowledged}`);
    acknowledged = printed.at(-1);
  }
});
