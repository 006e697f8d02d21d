import { execFile } from 'node:child_process';
import { readFileSync } from 'node:fs';
import path from 'node:path';
import { fileURLToPath } from 'node:url';
import { promisify } from 'node:util';
import { tempFolder } from '../../support/folders.js';

const RUNNER = fileURLToPath(new URL('run-graphs.js', import.meta.url));

/**
 * Reads graphs from a text in which `=== title` begins a graph and `--- path` one of its files. The files
 * named `main*` are its entries. `<BOM>`, `<CR>` and `<LS>` stand for those characters.
 */
export function readGraphs(url) {
  const text = readFileSync(url, 'utf8')
    .replaceAll('<BOM>', '\uFEFF')
    .replaceAll('<CR>', '\r')
    .replaceAll('<LS>', '\u2028');
  const sections = (whole, mark) =>
    whole
      .split(new RegExp(`^${mark} `, 'm'))
      .slice(1)
      .map((section) => [section.slice(0, section.indexOf('\n')), section.slice(section.indexOf('\n') + 1)]);
  return sections(text, '===').map(([name, body]) => {
    const files = Object.fromEntries(sections(body, '---'));
    return { name, files, entries: Object.keys(files).filter((file) => file.startsWith('main')) };
  });
}

/** What each graph logs, by its name: under Node, in a bundle, and in a bundle that starts from its cache. */
export async function runEverywhere(graphs, nodeOptions = []) {
  const list = graphs.map(({ files, ...graph }) => ({ ...graph, folder: tempFolder(files) }));
  const file = path.join(tempFolder({ 'graphs.json': list }), 'graphs.json');
  const run = async (engine) => {
    const options = [...nodeOptions, RUNNER, engine, file];
    const { stdout } = await promisify(execFile)(process.execPath, options, { maxBuffer: 2 ** 28 });
    return JSON.parse(stdout);
  };
  const [node, cold] = await Promise.all([run('node'), run('bundle')]);
  return { node, cold, warm: await run('bundle') };
}
