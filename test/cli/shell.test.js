import { readFileSync } from 'node:fs';
import path from 'node:path';
import test from 'ava';
import { Command } from 'commander';
import fc from 'fast-check';
import { toDot, toMermaid } from '../../build/cli/graph-formats.js';
import { addRuntimeCommands } from '../../build/cli/runtime-commands.js';
import { addGogoCommands } from '../../build/cli/shell/gogo.js';
import { splitWords } from '../../build/cli/shell/words.js';
import { shop } from '../console/shop.js';
import { CLI, watchProcess } from '../support/cli.js';
import { BARE, testRuntime } from '../support/runtime.js';

async function shopWithCommands(t) {
  const world = await testRuntime(t, { deploy: await shop(), properties: BARE });
  const add = (scope, names, service) =>
    world.context.registerService('commands', service, {
      'osgi.command.scope': scope,
      'osgi.command.function': names,
    });
  add('cart', ['greet', 'count', 'fail'], {
    greet: (name) => `Hello, ${name}!`,
    count: async () => ({ carts: 2n }),
    fail: () => Promise.reject(new Error('no luck')),
  });
  add('mail', 'count', () => 7);
  return world;
}

test("a script runs Gogo's commands and those of bundles, until one fails", async (t) => {
  const { home, bundle } = await shopWithCommands(t);
  const run = async (script) => {
    const shell = watchProcess(t, [CLI, 'shell', '--home', home]);
    shell.child.stdin.end(script);
    return { code: await shell.exited, output: shell.output() };
  };
  const lines = {
    'lb -l cart # a comment': /^\d+ +ACTIVE +1 +deploy:cart\.jar +1\.2\.0$/m,
    'felix:stop shop.mail shop.search': /shop\.mail.*stopped.\n.*shop\.search.*stopped/,
    'headers shop.api': /^Bundle-Name: Shop API$/m,
    'inspect cap osgi.wiring.package shop.catalog': /^gives +package +shop\.catalog +2\.1\.0 +shop\.cart/m,
    'inspect req service shop.cart': /shop\.catalog +1 +shop\.Prices/,
    'frameworklevel 2': /start level is 2/,
    'bundlelevel -s 2 shop.api': /has the start level 2/,
    beans: /^STATE +NAME +BUNDLE +CLASS$/m,
    'graph --mermaid': /^flowchart LR$/m,
    'greet "night shift"': /^Hello, night shift!$/m,
    'cart:count': /"carts": "2"/,
    'mail:count': /^7$/m,
    help: /^cart:greet +from system\.bundle$/m,
    count: /Write cart:count or mail:count/,
  };
  const { code, output } = await run(`${Object.keys(lines).join('\n')}\nstop shop.cart`);
  for (const pattern of Object.values(lines)) t.regex(output, pattern);
  t.is(code, 1);
  t.is(bundle('shop.cart').state, 'ACTIVE');
  t.deepEqual(await run(Buffer.from('\ufefffail\r\n', 'utf16le')), {
    code: 1,
    output: 'cart:fail failed: no luck\n',
  });
});

test('at a terminal, Tab completes, an error does not end it, and the history is kept', async (t) => {
  const { home } = await shopWithCommands(t);
  const env = { KEELSON_HISTORY: path.join(home, 'history') };
  const terminal =
    'data:text/javascript,process.stdin.isTTY = process.stdout.isTTY = true; process.stdout.hasColors = () => true;';
  const open = async () => {
    const shell = watchProcess(t, ['--import', terminal, CLI, 'shell', '--home', home], { env });
    await shell.see(/keelson> /);
    return { ...shell, type: (keys, pattern) => shell.child.stdin.write(keys) && shell.see(pattern) };
  };
  const first = await open();
  await first.type('gret\r', /Did you mean greet\?.*keelson> /s);
  await first.type('wir', /wir/);
  await first.type('\t', /es /);
  await first.type('shop.che', /che/);
  await first.type('\t', /ckout /);
  await first.type('\r', /\[31mMISSING.*keelson> /s);
  await first.type(' greet secret\r', /Hello, secret!.*keelson> /s);
  first.child.stdin.end('\x04');
  t.is(await first.exited, 0);
  t.is(readFileSync(env.KEELSON_HISTORY, 'utf8'), 'gret\nwires shop.checkout \n');
  await (await open()).type('\x1b[A', /wires shop\.checkout/);
});

test('each command has --json, and help with an example', (t) => {
  const program = new Command();
  addRuntimeCommands(program);
  addGogoCommands(program);
  for (const command of program.commands.flatMap((one) => (one.commands.length > 0 ? one.commands : one))) {
    let help = '';
    command.configureOutput({ writeOut: (text) => (help += text) }).outputHelp();
    t.regex(help, /--json.*Example/s, command.name());
  }
});

test('quoted words come back as they were', (t) => {
  const quoted = (word) => `"${word.replace(/["\\]/g, '\\$&')}"`;
  const word = fc.string({ unit: fc.constantFrom('a', ' ', '"', "'", '\\', '#', '\t') });
  fc.assert(
    fc.property(fc.array(word), (words) => void t.deepEqual(splitWords(words.map(quoted).join(' ')), words)),
    { seed: 1 },
  );
  t.deepEqual(splitWords(String.raw` a\ b 'c\' C:\x a#b #d`), ['a b', 'c\\', 'C:\\x', 'a#b']);
  t.throws(() => splitWords('"a'), { message: 'The line lacks a closing ".' });
});

test('a name cannot break out of a label in DOT or Mermaid', (t) => {
  const graph = { nodes: [{ id: 'x', kind: 'service', label: 'a"];\n<b>\\', detail: '1' }], edges: [] };
  t.true(toDot(graph).includes(String.raw`[label="a\"]; <b>\\\n1"`));
  t.true(toMermaid(graph).includes('(["a#34;]#59;#10;#60;b#62;#92;<br>1"])'));
});
