// Imports the entries of each graph in a JSON file, with Node's loader or a bundle's, and prints what they log.
import { readFileSync } from 'node:fs';
import path from 'node:path';
import { setImmediate } from 'node:timers/promises';
import { pathToFileURL } from 'node:url';
import { inspect } from 'node:util';
import { createLoader } from './loaders.js';

const [engine, list] = process.argv.slice(2);
let lines;

function show(value) {
  if (value instanceof Error) return `!${value.code ?? value.name}${value.shown ? ` ${value.message}` : ''}`;
  return typeof value === 'string' ? value : inspect(value, { breakLength: Infinity });
}

globalThis.log = (...values) => void lines.push(values.map(show).join(' '));
globalThis.fail = (message) => Object.assign(new Error(message), { shown: true });
/** Logs what `action` returns or throws. */
globalThis.attempt = (action) => {
  try {
    const result = action();
    return result instanceof Promise ? result.then(globalThis.log, globalThis.log) : globalThis.log(result);
  } catch (error) {
    return globalThis.log(error);
  }
};

// Node also reports an imported CommonJS module's error as a rejection that nobody can handle.
if (engine === 'node') process.on('unhandledRejection', () => undefined);

const results = {};
for (const { name, folder, entries, endsAtFailure } of JSON.parse(readFileSync(list, 'utf8'))) {
  lines = results[name] = [];
  const loader = engine === 'bundle' ? createLoader(folder, { cacheFile: `${folder}.cache` }) : undefined;
  for (const entry of entries) {
    const url = pathToFileURL(path.join(folder, entry));
    const [outcome] = await Promise.allSettled([loader ? loader.import(`./${entry}`) : import(url)]);
    // What a failed graph left running ends before the next begins.
    await setImmediate();
    if (outcome.status === 'fulfilled') continue;
    globalThis.log('rejected', outcome.reason);
    // Node departs from the language on importing a failed asynchronous cycle again, and may even crash.
    if (endsAtFailure) break;
  }
  await loader?.saveCache();
}
process.stdout.write(JSON.stringify(results));
