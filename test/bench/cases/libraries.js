import assert from 'node:assert';
import { fileURLToPath } from 'node:url';
import { tempFolder } from '../../support/folders.js';
import { inProcess, inTurns } from '../measure.js';

const NAMES = ['lodash-es', 'zod', 'date-fns'];

const loading = (load) => `
  const began = performance.now();
  let names = 0;
  for (const name of ${JSON.stringify(NAMES)}) names += Object.keys(await ${load}).length;
  const fields = { value: performance.now() - began, names };`;

export async function* rows() {
  const folders = NAMES.map((name) =>
    fileURLToPath(new URL(`../../../node_modules/${name}`, import.meta.url)),
  );
  const open = `const framework = await (await import('keelson')).createFramework({ storage: ${JSON.stringify(tempFolder())} });`;
  const load = loading(
    'framework.context.getBundles().find((one) => one.symbolicName === name).import(name)',
  );
  inProcess(
    `${open} await framework.apply({ install: ${JSON.stringify(folders)} }); ${load} await framework.stop(); report();`,
  );
  const [ours, theirs] = await inTurns(7, [
    () => inProcess(`${open} ${load} report(fields);`),
    () => inProcess(`${loading('import(name)')} report(fields);`),
  ]);
  assert.equal(ours.names, theirs.names);
  yield {
    work: 'Loading lodash-es, zod and date-fns, warm',
    beside: "Node's `import`",
    unit: 'ms',
    ours,
    theirs,
    atMost: 0.7,
  };
}
