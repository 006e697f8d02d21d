// Prints the milliseconds that large deployments take to parse and install, and to shut down.
import { createKernel } from 'keelson/kernel';
import { classes, SHAPES } from './shapes.js';

const COUNTS = [2500, 10_000, 40_000];

async function measure(descriptors) {
  const kernel = createKernel({ classes });
  const started = process.cpuUsage();
  const elapsed = () => Math.round(Object.values(process.cpuUsage(started)).reduce((a, b) => a + b) / 1000);
  for (const descriptor of descriptors) await kernel.deploy(descriptor);
  kernel.validate();
  const up = elapsed();
  await kernel.shutdown();
  return `${up} / ${elapsed() - up}`;
}

const rows = {};
for (const [name, shape] of Object.entries(SHAPES)) {
  if (!name.includes(process.argv[2] ?? '')) continue;
  await measure(shape(COUNTS[0]));
  rows[name] = {};
  for (const count of COUNTS) rows[name][count] = await measure(shape(count));
}
console.log('Processor time in ms: deploy / shut down');
console.table(rows);
