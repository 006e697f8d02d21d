import { spawn } from 'node:child_process';
import { once } from 'node:events';
import path from 'node:path';
import { text } from 'node:stream/consumers';
import test from 'ava';
import { BasicBootstrap, EmbeddedBootstrap, FolderLoader, StandaloneBootstrap } from 'keelson/kernel';
import { part, project, property, testKernel, xml } from './support.js';

const named = (id) => `export default class { id = '${id}'; }`;
const loaderBean = (name, folder) =>
  `<bean name="${name}" class="keelson/kernel#FolderLoader"><constructor><parameter>${folder}</parameter></constructor></bean>`;

test('a class name leads to a package, a file or an export', async (t) => {
  const folder = project({
    'com/acme/Till.js': named('file'),
    'lib/all.js': "export class Drawer { id = 'export'; }",
    'lib/old.cjs': "module.exports = { Old: class { id = 'commonjs'; } };",
    'node_modules/org.shop/package.json': {
      name: 'org.shop',
      type: 'module',
      exports: { import: './main.js' },
    },
    'node_modules/org.shop/main.js': "export class Cart { id = 'package'; }",
  });
  const { deploy, get } = testKernel(t, {}, { loader: new FolderLoader(folder) });
  const names = [
    'com.acme.Till',
    './lib/all.js#Drawer',
    './lib/old.cjs#Old',
    'org.shop.Cart',
    'org.shop#Cart',
    'node:events#EventEmitter',
  ];
  await deploy(names.map((name) => `<bean name="${name}" class="${name}"/>`).join(''));
  t.deepEqual(
    names.map((name) => get(name).id),
    ['file', 'export', 'commonjs', 'package', 'package', undefined],
  );
  for (const [wrong, right] of [
    ['com.acme.Tilll', 'com.acme.Till'],
    ['./lib/al.js#Drawer', './lib/all.js#Drawer'],
    ['./lib/all.js#Drawr', './lib/all.js#Drawer'],
    ['org.shop.Crat', 'org.shop.Cart'],
  ]) {
    const { message } = await t.throwsAsync(deploy(`<bean name="a" class="${wrong}"/>`));
    t.true(message.includes(`Did you mean ${right}?`), message);
  }
});

test('a module that fails to load is not called missing', async (t) => {
  const folder = project({
    'Throws.js': 'throw new Error("no licence")',
    'Needs.js': 'import "./absent.js"',
  });
  const { deploy } = testKernel(t, {}, { loader: new FolderLoader(folder) });
  await t.throwsAsync(deploy('<bean name="a" class="Throws"/>'), { message: /cannot be loaded: no licence/ });
  await t.throwsAsync(deploy('<bean name="a" class="Needs"/>'), {
    message: /cannot be loaded: .*absent\.js/,
  });
});

test('a loader is a bean, per deployment or per bean', async (t) => {
  const [own, first, second] = ['own', 'first', 'second'].map((id) => project({ 'Till.js': named(id) }));
  const { deploy, get } = testKernel(t, {}, { loader: new FolderLoader(own) });
  await deploy(`<classloader>${loaderBean('one', first)}</classloader>
    <bean name="a" class="Till"/>
    <bean name="b" class="Till"><classloader>${loaderBean('two', second)}</classloader></bean>
    <bean name="c" class="Till"><classloader><null/></classloader></bean>${part('d')}`);
  t.deepEqual(
    ['a', 'b', 'c', 'd'].map((name) => get(name).id),
    ['first', 'second', 'own', 'd'],
  );
});

test('a bean goes with its loader, and is made again from the next one', async (t) => {
  const { deploy, get, states } = testKernel(t);
  const loader = (id) => deploy(loaderBean('loader', project({ 'Till.js': named(id) })));
  const first = await loader('first');
  await deploy('<classloader><inject bean="loader"/></classloader><bean name="a" class="Till"/>');
  await first.undeploy();
  t.deepEqual(states('a'), ['Not Installed']);
  await loader('second');
  t.is(get('a').id, 'second');
});

test('the basic bootstrap has a kernel while it runs', async (t) => {
  const bootstrap = new BasicBootstrap();
  t.throws(() => bootstrap.getKernel(), { message: /Call run\(\) first/ });
  await bootstrap.run();
  t.deepEqual(bootstrap.getKernel().getContexts(), []);
  await bootstrap.shutdown();
});

test('the embedded bootstrap deploys files, validates, and shuts down in reverse', async (t) => {
  const { Part, log } = testKernel(t);
  const folder = project({
    'a.xml': xml(part('a')),
    'b.xml': xml(part('b')),
    'c.xml': xml(part('c', '<depends>x</depends>')),
  });
  const [a, b, c, d] = ['a', 'b', 'c', 'd'].map((name) => path.join(folder, `${name}.xml`));
  const bootstrap = new EmbeddedBootstrap({ classes: { 't.Part': Part }, shutdownHook: false });
  await bootstrap.run();
  await (await bootstrap.deploy(a)).undeploy();
  await bootstrap.deploy(b);
  await bootstrap.deploy(a);
  await t.throwsAsync(bootstrap.deploy(a), { message: /already deployed/ });
  await t.throwsAsync(bootstrap.deploy(c), {
    code: 'KERNEL_INCOMPLETE',
    message: /c\.xml, line 1, <depends>/,
  });
  await t.throwsAsync(bootstrap.deploy(d), { code: 'DESCRIPTOR_UNREADABLE' });
  t.false(await bootstrap.undeploy(c));
  await bootstrap.shutdown();
  t.deepEqual(log.slice(-4), ['a stop', 'a destroy', 'b stop', 'b destroy']);
});

test('the standalone bootstrap validates only when all descriptors are in', async (t) => {
  const { Part, log } = testKernel(t);
  const first = project({
    'jboss-beans.xml': xml(part('a', property('value', '<inject bean="b"/>')) + part('alone')),
  });
  const second = project({ 'META-INF/jboss-beans.xml': xml(part('b')) });
  const make = (...classPath) =>
    new StandaloneBootstrap({ classPath, classes: { 't.Part': Part }, shutdownHook: false });
  await t.throwsAsync(make(first).run(), { code: 'KERNEL_INCOMPLETE' });
  t.is(log.at(-1), 'alone destroy');
  await t.throwsAsync(make(project({})).run(), { message: /There is no jboss-beans\.xml/ });
  const bootstrap = make(second, first);
  await bootstrap.run();
  t.is(bootstrap.getKernel().getBean('a').value.id, 'b');
  await bootstrap.shutdown();
});

test('the shutdown hook stops the beans at a signal, and the process still ends by it', async (t) => {
  const cwd = project({
    'jboss-beans.xml': xml('<bean name="a" class="Worker"/>'),
    'Worker.js': `export class Worker {
      start() { setInterval(() => {}, 1000); process.send('up'); }
      async stop() { await new Promise(setImmediate); console.log('stopped'); } }`,
    'main.js': "import { StandaloneBootstrap } from 'keelson/kernel'; await new StandaloneBootstrap().run();",
  });
  const child = spawn(process.execPath, ['main.js'], { cwd, stdio: ['ignore', 'pipe', 'inherit', 'ipc'] });
  t.teardown(() => child.kill('SIGKILL'));
  await once(child, 'message');
  child.kill('SIGTERM');
  t.deepEqual(await Promise.all([text(child.stdout), once(child, 'exit')]), ['stopped\n', [null, 'SIGTERM']]);
});
