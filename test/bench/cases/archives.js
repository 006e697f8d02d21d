// Installs one bundle of 5,000 files and one of 50,000, into a store on disk.
import assert from 'node:assert';
import path from 'node:path';
import { inTurns, probe } from '../measure.js';

export async function install(archive, storage, signatures) {
  const { createFramework } = await import('keelson');
  const framework = await createFramework({ storage });
  const began = performance.now();
  const bundle = await framework.context.installBundle(archive);
  const value = performance.now() - began;
  assert.equal(bundle.signers.length, signatures);
  await framework.stop();
  return { value };
}

export async function* rows() {
  const { generateKey, signBundle } = await import('keelson/tooling');
  const { tgzBytes, zipBytes } = await import('../../support/archives.js');
  const { tempFolder } = await import('../../support/folders.js');
  const { privateFile: key } = generateKey(path.join(tempFolder(), 'bench'));
  const moduleOf = (index) => [`lib/${index % 100}/m${index}.js`, `export const a = ${index};\n`.repeat(40)];
  for (const [form, pack, signatures] of [
    ['a jar', zipBytes, 0],
    ['a tgz', tgzBytes, 0],
    ['a signed tgz', tgzBytes, 1],
  ]) {
    const contestants = [];
    for (const length of [50_000, 5000]) {
      const modules = Object.fromEntries(Array.from({ length }, (_, index) => moduleOf(index)));
      const archive = path.join(
        tempFolder({ a: await pack({ 'package.json': { name: 'big' }, ...modules }) }),
        'a',
      );
      if (signatures > 0) await signBundle(archive, { key });
      contestants.push(() => probe(import.meta.url, 'install', archive, tempFolder(), signatures));
    }
    const [ours, theirs] = await inTurns(3, contestants);
    yield {
      work: `Installing ${form} of 50,000 files`,
      beside: 'The same at 5,000',
      unit: 'ms',
      ours,
      theirs,
      atMost: 12,
    };
  }
}
