// Brings a checkout up to date: dependencies, the framework, the standard bundles. Cheap when nothing changed.
import { execSync } from 'node:child_process';
import { chmodSync, existsSync, statSync } from 'node:fs';
import { fileURLToPath } from 'node:url';

process.chdir(fileURLToPath(new URL('..', import.meta.url)));

const run = (command) => execSync(command, { stdio: 'inherit' });
const modified = (file) => statSync(file, { throwIfNoEntry: false })?.mtimeMs ?? 0;

try {
  if (modified('node_modules/.package-lock.json') < modified('package-lock.json')) {
    run('npm ci --include=dev --ignore-scripts');
  }
  run('npx --no -- tsc');
  if (existsSync('dist/cli/main.js')) chmodSync('dist/cli/main.js', 0o755);
  run('node scripts/build-bundles.js');
} catch (error) {
  console.error(error.message);
  process.exitCode = 1;
}
