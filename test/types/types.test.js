import path from 'node:path';
import test from 'ava';
import { tempFolder, writeFiles } from '../support/folders.js';
import { node, ROOT } from '../tooling/support.js';

test('keys carry their types into the registry, trackers, components and beans', async (t) => {
  const { status, stdout } = await node(ROOT, ['node_modules/typescript/bin/tsc', '-p', 'test/types']);
  t.deepEqual({ status, stdout }, { status: 0, stdout: '' });
});

test('a wrong service is explained by what is wrong with it', async (t) => {
  const folder = tempFolder();
  writeFiles(folder, {
    'wrong.mts': `
      import { type BundleContext, defineService } from ${JSON.stringify(path.join(ROOT, 'dist/index.js'))};
      declare const context: BundleContext;
      context.registerService(defineService<{ greet(): string }>('Greeter'), { greet: () => 1 });`,
  });
  const options = '--ignoreConfig --noEmit --strict --skipLibCheck --module nodenext --types node'.split(' ');
  const file = path.join(folder, 'wrong.mts');
  const { stdout } = await node(ROOT, ['node_modules/typescript/bin/tsc', ...options, file]);
  t.regex(stdout, /Type 'number' is not assignable to type 'string'/);
});
