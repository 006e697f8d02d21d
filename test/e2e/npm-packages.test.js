import { execSync } from 'node:child_process';
import { copyFileSync, writeFileSync } from 'node:fs';
import path from 'node:path';
import { fileURLToPath } from 'node:url';
import test from 'ava';
import { keelsonRun } from '../support/cli.js';
import { tempFolder } from '../support/folders.js';
import { bundleBytes } from '../support/framework.js';

test('npm tarballs of semver and zod serve a jar that was dropped in before them', async (t) => {
  const packed = tempFolder();
  const tarballs = ['semver', 'zod'].map((name) => {
    const cwd = fileURLToPath(new URL(`../../node_modules/${name}`, import.meta.url));
    const output = execSync(`npm pack --silent --ignore-scripts --pack-destination "${packed}"`, {
      cwd,
      encoding: 'utf8',
    });
    return output.trim();
  });
  const { home, see } = await keelsonRun(t);
  const activator = `import semver from 'semver'; import { z } from 'zod';
    export const start = () => console.log('result', semver.inc('1.2.3', 'minor'), z.string().safeParse(1).success);`;
  const jar = await bundleBytes(
    'app',
    { 'Import-Package': 'semver;version="^7", zod' },
    { 'activator.js': activator },
  );
  writeFileSync(path.join(home, 'deploy/app.jar'), jar);
  await see(/app 1\.0\.0.*imports semver/);
  for (const name of tarballs) copyFileSync(path.join(packed, name), path.join(home, 'deploy', name));
  t.is((await see(/result (.*)/))[1], '1.3.0 false');
});
