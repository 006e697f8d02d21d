import assert from 'node:assert';
import { createFramework } from 'keelson';
import { tarBytes } from '../../support/archives.js';
import { tempFolder } from '../../support/folders.js';
import { inTurns } from '../measure.js';

const ROUNDS = 201;

const archive = (name, dependencies, mark = 0) =>
  tarBytes({
    'package.json': {
      name,
      version: '1.0.0',
      type: 'module',
      dependencies,
      keelson: { 'Bundle-Activator': 'index.js' },
    },
    'index.js': `export const start = (context) => void context.registerService('${name}', {}, { mark: ${mark} });`,
  });

/** A framework with that many active bundles. The function installs one more, replaces it, and takes it out. */
export async function among(count) {
  const framework = await createFramework({ storage: tempFolder() });
  const install = [];
  for (let id = 0; id < count; id++)
    install.push(await archive(`p${id}`, id > 0 ? { [`p${id >> 1}`]: '1' } : {}));
  await framework.apply({ install });
  const [first, second] = await Promise.all(
    [1, 2].map((mark) => archive('small', { p1: '1', p7: '1' }, mark)),
  );
  async function change() {
    const began = performance.now();
    const {
      installed: [bundle],
    } = await framework.apply({ install: [first] });
    const between = performance.now();
    await bundle.replace(second);
    const times = { install: between - began, replace: performance.now() - between };
    assert.equal(framework.context.getServiceReference('small').properties.mark, 2);
    await bundle.uninstall();
    return times;
  }
  return { framework, change };
}

export async function* rows() {
  const worlds = [await among(5000), await among(50)];
  const [ours, theirs] = await inTurns(
    ROUNDS,
    worlds.map(({ change }) => change),
  );
  for (const { framework } of worlds) await framework.stop();
  for (const [key, verb] of [
    ['install', 'Installing'],
    ['replace', 'Replacing'],
  ]) {
    const work = `${verb} one small bundle among 5,000`;
    yield {
      work,
      beside: 'The same among 50',
      unit: 'ms',
      ours: { value: ours[key] },
      theirs: { value: theirs[key] },
      atMost: 1.5,
    };
  }
}
