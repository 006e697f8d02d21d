import { createInterface } from 'node:readline';
import { EmbeddedBootstrap } from 'keelson/kernel';
import { busClient, directClient } from './clients.js';
import { Menu } from './menu.js';

const words = process.argv.slice(2);
const [form = 'plain', ...extra] = words.filter((word) => word !== 'bus');
if (!['plain', 'isolated', 'audit'].includes(form) || extra.length > 0) {
  console.error('Usage: node main.js [plain | isolated | audit] [bus]');
  process.exit(2);
}

const descriptor = new URL(`${form}-beans.xml`, import.meta.url);
const bootstrap = new EmbeddedBootstrap();
await bootstrap.run();

const terminal = createInterface({ input: process.stdin });
const lines = terminal[Symbol.asyncIterator]();
async function ask(prompt) {
  if (process.stdin.isTTY) process.stdout.write(prompt);
  return (await lines.next()).value;
}

const deployer = {
  deploy: () => bootstrap.deploy(descriptor),
  undeploy: () => bootstrap.undeploy(descriptor),
  connect: () => (words.includes('bus') ? busClient : directClient)(bootstrap.getKernel()),
};
await new Menu(deployer, ask).run();
terminal.close();
await bootstrap.shutdown();
