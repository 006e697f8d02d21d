import { cpSync, readFileSync } from 'node:fs';
import path from 'node:path';
import test from 'ava';
import express from 'express';
import { buildBundle } from 'keelson/tooling';
import { tempFolder, writeFiles } from '../support/folders.js';
import { inBackground, ROOT } from '../tooling/support.js';

const EXAMPLE = path.join(ROOT, 'examples', 'embedding');
const PLUGIN = path.join(EXAMPLE, 'plugin');
const output = path.join(tempFolder(), 'greeting.jar');
await buildBundle(PLUGIN, { output });

test("the application serves its own routes and the plugin's", async (t) => {
  process.env.PORT = '0';
  const host = inBackground(ROOT, process.execPath, [path.join(EXAMPLE, 'main.js'), output]);
  t.teardown(host.stop);
  const [, url] = await host.next(/Listening at (\S+)\n/);
  t.is(await (await fetch(url)).text(), 'The application, as it was.');
  t.deepEqual(await (await fetch(`${url}/greeting/you`)).json(), { hello: 'you' });
});

test("a plugin shares the host's express, and is replaced and removed while it serves", async (t) => {
  const { addPlugins, app, framework } = await import('../../examples/embedding/host.js');
  const server = await new Promise((resolve) => {
    const listening = app.listen(0, '127.0.0.1', () => resolve(listening));
  });
  t.teardown(() => Promise.all([framework.stop(), server.close()]));
  const get = () => fetch(`http://127.0.0.1:${server.address().port}/greeting/you`);
  const [plugin] = (await addPlugins([output])).installed;
  t.is((await plugin.import('express')).default, express);

  const next = tempFolder();
  cpSync(PLUGIN, next, { recursive: true });
  const source = readFileSync(path.join(next, 'src/activator.js'), 'utf8');
  writeFiles(next, { 'src/activator.js': source.replace('hello', 'welcome') });
  await plugin.replace((await buildBundle(next)).bytes);
  t.deepEqual(await (await get()).json(), { welcome: 'you' });
  await plugin.uninstall();
  t.is((await get()).status, 404);
});
