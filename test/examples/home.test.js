import { execFileSync } from 'node:child_process';
import { cpSync, readFileSync, writeFileSync } from 'node:fs';
import path from 'node:path';
import { fileURLToPath } from 'node:url';
import test from 'ava';
import { keelson, keelsonRun } from '../support/cli.js';
import { tempFolder } from '../support/folders.js';

const root = fileURLToPath(new URL('../..', import.meta.url));

test("the README's walk through the home example works", async (t) => {
  const [home, example] = [tempFolder(), tempFolder()];
  cpSync(path.join(root, 'examples/home'), example, { recursive: true });
  execFileSync(process.execPath, [path.join(root, 'scripts/seed-demo.js'), home]);
  const { output, see, url, command } = await keelsonRun(t, { home });
  t.regex(
    output(),
    /Waiting for a sensor.*home\.units 1\.0\.0.*Found Living room: 19\.5 °C, with home\.units 2\.0\.0/s,
  );
  const page = async () => (await fetch(`${url}/home`)).text();
  const build = (name) =>
    keelson(['build', path.join(example, name), '-o', path.join(home, `deploy/${name}.jar`)]);
  const edit = (from, to) => {
    const file = path.join(example, 'thermometer/src/activator.ts');
    writeFileSync(file, readFileSync(file, 'utf8').replace(from, to));
    return build('thermometer');
  };
  t.regex(await page(), /19\.5 °C/);

  await edit('19.5', '23');
  await see(/Found Living room: 23\.0/);
  await edit('context.registerService', 'throw new Error("oops"); context.registerService');
  await see(/rolled back.*oops/);
  t.regex(await page(), /23\.0 °C/);
  await command('rollback', 'home.thermometer');
  t.regex(await page(), /19\.5 °C/);

  writeFileSync(path.join(home, 'deploy/home.heating.cfg'), 'target = 18\n');
  await see(/The heating is off, set to 18/);

  await command('uninstall', 'home.api');
  t.regex((await command('why', 'home.dashboard')).stdout, /imports home\.api/);
  await see(/home\.dashboard 1\.0\.0 cannot start/);
  await build('api');
  await see(/Found Living room: 19\.5/);
});

test('the home example builds into one deployment package, which runs', async (t) => {
  const [home, example] = [tempFolder(), tempFolder({ 'conf/home.heating.cfg': 'target = 25' })];
  cpSync(path.join(root, 'examples/home'), example, { recursive: true });
  t.is((await keelson(['build', example, '-o', path.join(home, 'deploy/home.dp')])).stderr, '');
  const { output, line } = await keelsonRun(t, { home });
  t.regex(line, /(\d+) of \1 bundles/);
  t.regex(output(), /set to 25 °C/);
});
