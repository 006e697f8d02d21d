import test from 'ava';
import {
  Administration,
  AdministrationGateway,
  ConfigurationAdmin,
  Deployer,
  DeploymentAdmin,
  EventAdmin,
  EventHandler,
  KernelContexts,
  ManagedService,
  MBeanServer,
  MicrocontainerService,
} from 'keelson/api';
import { jarBytes } from '../support/archives.js';
import { recorder } from '../support/some-bundles.js';
import { denied, guardedRuntime } from './support.js';

test('configurations are read and written by PID', async (t) => {
  const world = await guardedRuntime(t, 'deny configure db shared\ndeny read-config db', [
    'config',
    'components',
  ]);
  const host = await world.service(ConfigurationAdmin);
  for (const pid of ['db', 'db~one', 'shared']) await host.getConfiguration(pid).update({ pid });
  const user = await world.agent('user');
  const admin = user.service(ConfigurationAdmin);
  await admin.getConfiguration('own').update({ a: 1 });
  t.deepEqual(
    admin
      .listConfigurations()
      .map(({ pid }) => pid)
      .sort(),
    ['own', 'shared'],
  );
  for (const method of ['update', 'updateIfDifferent', 'delete'])
    await t.throwsAsync(admin.getConfiguration('shared')[method]({}), denied(/user .* configure "shared"/));
  await t.throwsAsync(admin.createFactoryConfiguration('db').update({}), denied());
  for (const method of ['getProperties', 'getProcessedProperties'])
    t.throws(() => admin.getConfiguration('db')[method](), denied(/read-config "db"/));

  const updates = recorder();
  user.context.registerService(
    ManagedService,
    { updated: (values) => updates.push(values.pid) },
    { 'service.pid': ['db', 'shared'] },
  );
  t.deepEqual(await updates.take(1), ['shared']);
  const descriptor =
    '<component name="db" configuration-policy="require" immediate="true"><implementation class="./db.js#Db"/></component>';
  const { bundle } = await world.agent('parts', {
    headers: { 'Service-Component': 'db.xml' },
    files: { 'db.xml': descriptor, 'db.js': 'export class Db {}' },
  });
  t.regex(world.framework.explain(bundle).text, /denied the permission read-config "db"/);

  const source = await jarBytes(
    { 'DeploymentPackage-SymbolicName': 'p', 'DeploymentPackage-Version': '1' },
    { 'db~two.cfg': 'a=1' },
  );
  await t.throwsAsync(world.framework.apply({ install: [source] }), {
    message: /permission configure "db~two"/,
  });
});

test('events are published and received by topic', async (t) => {
  const world = await guardedRuntime(t, 'deny publish bank/*\ndeny subscribe bank/secret/*', ['events']);
  const user = await world.agent('user');
  const topics = [];
  user.context.registerService(EventHandler, ({ topic }) => topics.push(topic), {
    'event.topics': ['bank/*', 'shop'],
  });
  const events = user.service(EventAdmin);
  t.throws(() => events.post('bank/paid'), denied(/user .* publish "bank\/paid"/));
  await t.throwsAsync(events.send('bank/paid'), denied());
  await events.send('shop');
  for (const topic of ['bank/secret/pin', 'bank/open']) await (await world.service(EventAdmin)).send(topic);
  t.deepEqual(topics, ['shop', 'bank/open']);
  t.regex(world.warnings.join(), /subscribe "bank\/secret\/pin" by the rule/);
});

test('the kernel is closed to services, deployers and injection alike', async (t) => {
  const world = await guardedRuntime(t, 'deny kernel if not signer acme');
  const user = await world.agent('user');
  const service = user.service(MicrocontainerService);
  t.throws(() => service.kernel, denied(/user .* the permission kernel by the rule/));
  t.throws(() => service.mainDeployer, denied());
  t.is(user.context.getServiceReference(KernelContexts), undefined);
  t.throws(() => user.context.registerService(Deployer, { name: 'x', deploy() {} }), denied());

  const withBeans = (name, xml, signer) =>
    world.agent(name, {
      signer,
      files: {
        'META-INF/a-beans.xml': `<deployment xmlns="urn:jboss:bean-deployer:2.0">${xml}</deployment>`,
        'a.js': 'export class A { k = null }',
      },
    });
  const injecting = (name, bean, more = '') =>
    `<bean name="${name}" class="./a.js#A"><property name="k"><inject bean="${bean}" ${more}/></property></bean>`;
  const KERNEL = 'jboss.kernel:service=Kernel';
  for (const [index, xml] of [
    injecting('a', KERNEL),
    injecting('a', KERNEL, 'option="Callback"'),
    injecting('a', 'jboss.osgi:service=Framework'),
    `<alias name="${KERNEL}">k</alias>${injecting('a', 'k')}`,
  ].entries())
    await t.throwsAsync(withBeans(`b${index}`, xml), { message: /denied the permission kernel/ }, xml);
  await withBeans('plain', '<bean name="plain" class="./a.js#A"/>');
  const acme = await withBeans('acme', injecting('a', KERNEL), 'acme');
  t.is(acme.service(MicrocontainerService).kernel.getBean('a').k, world.kernel);
});

test('the management services are no way around a denial', async (t) => {
  const policy = 'allow * if signer acme\ndeny lifecycle keelson.*\ndeny configure db\ndeny read-config db';
  const world = await guardedRuntime(t, policy, ['config', 'management']);
  const [user, other] = [await world.agent('user'), await world.add('other')];
  const admin = user.service(Administration);
  await admin.start('other');
  await admin.configure('own', { a: 1 });
  t.deepEqual([other.state, (await admin.list()).length], ['ACTIVE', 5]);
  for (const name of ['start', 'stop', 'uninstall', 'rollback'])
    await t.throwsAsync(admin[name]('keelson.config'), denied(/user .* lifecycle "keelson.config"/));
  for (const name of ['configure', 'configuration', 'deleteConfiguration', 'checkConfiguration'])
    await t.throwsAsync(admin[name]('db', {}), denied(/"db"/));
  for (const name of [
    'install',
    'update',
    'upload',
    'shutdown',
    'setStartLevel',
    'invoke',
    'execute',
    'saveUser',
    'configurations',
  ])
    await t.throwsAsync(admin[name](), denied(new RegExp(`cannot call ${name}.*"deny lifecycle keelson`)));
  const { framework, getMBeanServer } = user.service(MicrocontainerService);
  await t.throwsAsync(
    user.call(framework, 'apply', { uninstall: [world.bundle('keelson.config')] }),
    denied(),
  );
  t.is(getMBeanServer(), undefined);

  const acme = await world.agent('acme', { signer: 'acme' });
  for (const key of [AdministrationGateway, DeploymentAdmin, MBeanServer]) {
    t.is(user.context.getServiceReference(key), undefined);
    t.truthy(acme.service(key));
  }
  t.is((await acme.service(Administration).configurations()).length > 0, true);
});
