// Brings a checkout up to date: dependencies, the framework, the standard bundles. Cheap when nothing changed.
import { execSync } from 'node:child_process';
import { existsSync, readdirSync, rmSync, statSync } from 'node:fs';
import { fileURLToPath } from 'node:url';

process.chdir(fileURLToPath(new URL('..', import.meta.url)));

const run = (command) => execSync(command, { stdio: 'inherit' });
const modified = (file) => statSync(file, { throwIfNoEntry: false })?.mtimeMs ?? 0;

/** tsc leaves the declarations of a deleted source, which would then be published. */
function removeOrphans() {
  for (const name of readdirSync('dist', { recursive: true })) {
    if (name.endsWith('.d.ts') && !existsSync(`src/${name.replace(/\.d\.ts$/, '.ts')}`))
      rmSync(`dist/${name}`);
  }
}

try {
  // As `prepare`, this runs at the end of an install, which need not be repeated.
  const isInstalled = process.env.npm_lifecycle_event === 'prepare' && existsSync('node_modules/typescript');
  if (!isInstalled && modified('node_modules/.package-lock.json') < modified('package-lock.json')) {
    run('npm ci --include=dev --ignore-scripts');
  }
  // tsc trusts its record of what it has written.
  if (!existsSync('dist/index.d.ts')) rmSync('build', { recursive: true, force: true });
  if (!existsSync('build')) rmSync('dist', { recursive: true, force: true });
  run('npx --no -- tsc');
  removeOrphans();
  await (await import('./link.js')).link();
  run('node scripts/build-bundles.js');
} catch (error) {
  console.error(error.message);
  process.exitCode = 1;
}
