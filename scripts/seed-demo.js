// Builds examples/home into a home's deploy folder, once: what the user then changes or deletes there stands.
import { existsSync, mkdirSync, readFileSync, writeFileSync } from 'node:fs';
import path from 'node:path';
import { fileURLToPath } from 'node:url';

const root = fileURLToPath(new URL('..', import.meta.url));
const home = path.resolve(process.argv[2] ?? path.join(root, 'runtime'));
const example = path.join(root, 'examples/home');
const marker = path.join(home, 'data/demo-seeded');

if (!existsSync(marker)) {
  const { buildBundle } = await import('../dist/tooling/index.js');
  for (const name of JSON.parse(readFileSync(path.join(example, 'package.json'), 'utf8')).workspaces) {
    const output = path.join(home, 'deploy', `${name}.jar`);
    if (!existsSync(output)) await buildBundle(path.join(example, name), { output });
  }
  mkdirSync(path.dirname(marker), { recursive: true });
  writeFileSync(marker, '');
}
