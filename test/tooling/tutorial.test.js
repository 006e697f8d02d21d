import { existsSync, mkdirSync, readdirSync, symlinkSync } from 'node:fs';
import path from 'node:path';
import test from 'ava';
import { tempFolder, writeFiles } from '../support/folders.js';
import { keelson, MAIN, node, ROOT } from './support.js';
import { followTutorial } from './tutorial.js';

/** What `npm install` would do, with no registry. scripts/try-package.js follows the tutorial with the real one. */
function link(folder) {
  const bundles = path.join(folder, 'bundles');
  const links = [
    ['keelson', ROOT],
    ...['typescript', '@types'].map((name) => [name, path.join(ROOT, 'node_modules', name)]),
    ...(existsSync(bundles) ? readdirSync(bundles) : []).map((name) => [name, path.join(bundles, name)]),
  ];
  mkdirSync(path.join(folder, 'node_modules'), { recursive: true });
  for (const [name, target] of links) {
    const file = path.join(folder, 'node_modules', name);
    if (!existsSync(file)) symlinkSync(target, file, 'junction');
  }
}

const withShell = process.platform === 'win32' ? test.skip : test;

withShell("the tutorial's commands print what it says", async (t) => {
  const folder = tempFolder();
  const checked = await followTutorial(folder, (command) =>
    command.startsWith('npm install') ? link(folder) : command.replace('npx keelson', `node "${MAIN}"`),
  );
  t.true(checked > 10);
});

test('once installed, a new bundle passes its test, and a wrong implementation does not build', async (t) => {
  const folder = path.join(tempFolder(), 'shop');
  await keelson(ROOT, 'init', folder);
  link(folder);
  const { status, stdout } = await node(folder, ['--test']);
  t.is(status, 0, stdout);
  t.regex(stdout, /pass 1/);

  const wrong = "import { Greeter } from './index.js';\nexport const wrong: Greeter = { greet: () => 1 };";
  writeFiles(folder, { 'src/wrong.ts': wrong });
  t.regex((await keelson(folder, 'build')).stderr, /^src.wrong\.ts:2: TS2322: /);
  t.is((await keelson(folder, 'build', '--no-check')).status, 0);
});
