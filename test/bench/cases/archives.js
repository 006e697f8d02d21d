// Installs one bundle of 5,000 files and one of 50,000, into a store on disk.
import assert from 'node:assert';
import { writeFileSync } from 'node:fs';
import path from 'node:path';
import { tempFolder } from '../../support/folders.js';
import { inTurns, probe } from '../measure.js';

async function prepare(archive, length, isSigned) {
  const { generateKey, signBundle } = await import('keelson/tooling');
  const { tgzBytes, zipBytes } = await import('../../support/archives.js');
  const moduleOf = (_, index) => [
    `lib/${index % 100}/m${index}.js`,
    `export const a = ${index};\n`.repeat(40),
  ];
  const files = { 'package.json': { name: 'big' }, ...Object.fromEntries(Array.from({ length }, moduleOf)) };
  writeFileSync(archive, await (isSigned ? tgzBytes : zipBytes)(files));
  if (isSigned) await signBundle(archive, { key: generateKey(`${archive}-key`).privateFile });
}

export async function install(archive, isSigned) {
  const { createFramework } = await import('keelson');
  const framework = await createFramework({ storage: tempFolder() });
  const began = performance.now();
  const bundle = await framework.context.installBundle(archive);
  const value = performance.now() - began;
  assert.equal(bundle.signers.length, Number(isSigned));
  await framework.stop();
  return { value };
}

export async function* rows() {
  for (const isSigned of [false, true]) {
    const contestants = [];
    for (const length of [50_000, 5000]) {
      const archive = path.join(tempFolder(), 'big');
      await prepare(archive, length, isSigned);
      contestants.push(() => probe(import.meta.url, 'install', archive, isSigned));
    }
    const [ours, theirs] = await inTurns(1, contestants);
    const work = `Installing a ${isSigned ? 'signed tgz' : 'jar'} of 50,000 files`;
    yield { work, beside: 'The same at 5,000', unit: 'ms', ours, theirs, atMost: 12 };
  }
}
