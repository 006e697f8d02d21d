import { readFileSync } from 'node:fs';
import http from 'node:http';
import path from 'node:path';
import { buffer } from 'node:stream/consumers';
import { fileURLToPath } from 'node:url';
import { LogEntryCache, LogReaderService } from 'keelson/api';
import { tempFolder } from './folders.js';
import { testFramework } from './framework.js';

/** The archive of the standard bundle `keelson.<name>`. */
export function standardJar(name) {
  return fileURLToPath(new URL(`../../dist/bundles/${name}.jar`, import.meta.url));
}

/**
 * A `testFramework` with the log and these standard bundles. `bundles` has them by name, `log` caches the log,
 * `get` gives a service, and `request` asks the HTTP service.
 */
export async function testServices(t, names, properties = {}, options = {}) {
  const home = properties['keelson.home'] ?? tempFolder();
  const defaults = { 'org.osgi.service.http.port': '0', 'keelson.log.output': 'none', 'keelson.home': home };
  const world = await testFramework(t, { ...options, properties: { ...defaults, ...properties } });
  const { context } = world;
  const get = (key, user = context) => user.getService(user.getServiceReference(key));
  const [bundles, log] = [{}, new LogEntryCache()];
  for (const name of ['log', ...names]) {
    bundles[name] = await context.installBundle(standardJar(name));
    await bundles[name].start();
    if (name === 'log') get(LogReaderService).addLogListener(log);
  }
  const url = () =>
    context.getServiceReference('org.osgi.service.http.HttpService').properties['osgi.http.endpoint'];
  return { ...world, home, bundles, log, get, url, request: (target, init) => request(url(), target, init) };
}

/** Unlike `fetch`, it sends the path as it is written. */
export function request(url, target, { body, client = http, ...options } = {}) {
  return new Promise((resolve, reject) => {
    const read = async (response) => {
      const text = String(await buffer(response));
      return { status: response.statusCode, headers: response.headers, text, json: () => JSON.parse(text) };
    };
    client
      .request(url, { path: target, agent: false, ...options }, (response) => resolve(read(response)))
      .on('error', reject)
      .end(body);
  });
}

export function adminPassword(home) {
  return readFileSync(path.join(home, 'data/admin-password'), 'utf8').trim();
}

export function basic(name, password) {
  return { authorization: `Basic ${Buffer.from(`${name}:${password}`).toString('base64')}` };
}

/** A promise with its `resolve` on it. */
export function gate() {
  let resolve;
  return Object.assign(new Promise((settle) => (resolve = settle)), { resolve });
}

/** The archive of `examples/<name>`, as bytes. */
export async function exampleJar(name) {
  const { buildBundle } = await import('keelson/tooling');
  return (await buildBundle(fileURLToPath(new URL(`../../examples/${name}`, import.meta.url)))).bytes;
}
