import test from 'ava';
import {
  bean,
  DeclaredMethodSignature,
  Inject,
  MethodSignature,
  parseDeployment,
  PropertySignature,
  Start,
  values,
} from 'keelson/kernel';
import { importDecorated, part, property, testKernel, xml } from './support.js';

test('XML, the builder and decorators describe the same bean', async (t) => {
  const { Till } = await importDecorated(
    `
    @k.Bean({ name: 'till', aliases: ['desk'] }) @k.Constructor(k.Inject('drawer')) @k.Depends('power') @k.Supply('sales')
    export class Till {
      @k.StringValue('\${rate}') rate = 0;
      @k.ListValue(k.StringValue('a'), k.Inject('drawer')) items;
      @k.Start open() {}
    }`,
    new URL('../../build/beans/index.js', import.meta.url),
  );
  const withoutSources = (metadata) =>
    JSON.parse(JSON.stringify(metadata, (key, value) => (key === 'source' ? undefined : value)));
  const [written] = parseDeployment(
    xml(`<bean name="till" class="Till"><alias>desk</alias><depends>power</depends><supply>sales</supply>
      <constructor><parameter><inject bean="drawer"/></parameter></constructor>
      <property name="rate">\${rate}</property>
      <property name="items"><list><value>a</value><inject bean="drawer"/></list></property>
      <start method="open"/></bean>`),
  ).beans;
  const built = bean('till', 'Till')
    .alias('desk')
    .depends('power')
    .supply('sales')
    .parameters(values.inject('drawer'))
    .property('rate', values.text('${rate}'))
    .property('items', values.list([values.text('a'), values.inject('drawer')]))
    .lifecycle('start', 'open');
  const { applyAnnotations } = await import('../../build/beans/decorators/apply.js');
  const decorated = applyAnnotations({ name: 'till', class: 'Till' }, Till, String);
  t.deepEqual(built.build(), withoutSources(written));
  t.deepEqual(withoutSources({ ...decorated, annotations: undefined }), built.build());
});

test('decorated classes deploy as they are, with constructor injection', async (t) => {
  const { Clock, Till, Receipts } = await importDecorated(`
    export class Clock {}
    @k.Bean('till') @k.Constructor(Clock, k.Inject('Clock'), k.StringValue({ value: '3', type: 'int' }), 'plain')
    export class Till { constructor(...args) { this.args = args; } }
    @k.BeanFactory export class Receipts { @k.Inject till; }`);
  const { deploy, get } = testKernel(t);
  await deploy([Receipts, Till, Clock]);
  t.deepEqual(get('till').args, [get('Clock'), get('Clock'), 3, 'plain']);
  t.is(get('Receipts').createBean().till, get('till'));
});

test('value decorators go on fields, accessors and setters', async (t) => {
  const { All, Plain } = await importDecorated(`
    export class Plain { twice(n) { return n * 2; } }
    export class All {
      @k.Inject plain;
      @k.Inject({ bean: 'absent', option: 'optional' }) absent = 1;
      @k.Inject({ fromContext: 'name' }) accessor name;
      @k.NullValue nothing = 1;
      @k.ThisValue self;
      @k.JavaBeanValue(Plain) made;
      @k.SetValue(1, 1, 2) numbers;
      @k.ArrayValue({ value: [k.StringValue('1')], elementType: 'int' }) typed;
      @k.MapValue(k.EntryValue({ key: 'a', value: k.Inject('Plain') })) map;
      @k.ValueFactory({ bean: 'Plain', method: 'twice', parameters: [4] }) eight;
      @k.StringValue('a') set first(value) { this.seen = [value]; }
      @k.StringValue('b') setSecond(value) { this.seen.push(value); }
    }`);
  const { deploy, get } = testKernel(t);
  await deploy([All, Plain]);
  const [all, plain] = [get('All'), get('Plain')];
  t.deepEqual(
    { ...all, name: all.name },
    {
      plain,
      absent: null,
      name: 'All',
      nothing: null,
      self: all,
      made: new Plain(),
      numbers: new Set([1, 2]),
      typed: [1],
      map: new Map([['a', plain]]),
      eight: 8,
      seen: ['a', 'b'],
    },
  );
});

test('decorators give life-cycle methods, factories, installs, callbacks and demands', async (t) => {
  const module = await importDecorated(`
    export const log = [];
    @k.Supplys('power', k.Supply('light')) @k.Aliases('other')
    @k.Factory({ factory: { make: () => new Plugin() }, factoryMethod: 'make' })
    @k.ExternalInstalls({ bean: 'Board', method: 'push', parameters: ['pinned'] })
    export class Plugin {}
    export class Board { push(text) { log.push(text); } }
    @k.Demands('power', k.Demand({ value: 'l.*', transformer: 'regexp' }))
    export class Host {
      @k.FactoryMethod @k.Parameters(k.Inject('other')) static of(plugin) { log.push('of ' + plugin.constructor.name); return new Host(); }
      @k.Create prepare() { log.push('prepare'); }
      @k.Start @k.Parameters(7) async open(n) { log.push('open ' + await n); }
      @k.Stop close() { log.push('close'); }
      @k.Destroy({ ignored: true }) destroy() { log.push('destroy'); }
      @k.InstallMethod up() { log.push('up'); }
      @k.UninstallMethod down() { log.push('down'); }
      @k.Install(Plugin) found() { log.push('found'); }
      @k.Uninstall({ type: Plugin }) lost() { log.push('lost'); }
    }`);
  const { deploy } = testKernel(t);
  await (await deploy([module.Plugin, module.Board, module.Host])).undeploy();
  t.deepEqual(module.log, [
    'pinned',
    'of Plugin',
    'prepare',
    'open 7',
    'up',
    'found',
    'lost',
    'down',
    'close',
  ]);
});

test('a per-injection bean is made anew for each use', async (t) => {
  const { Counter, User } = await importDecorated(`
    let count = 0;
    @k.Bean({ scope: 'per-injection' }) export class Counter { async start() { this.id = ++count; } }
    @k.Constructor(Counter) export class User { @k.Inject(Counter) second; constructor(first) { this.first = first; } }`);
  const { deploy, get } = testKernel(t);
  await deploy([User, Counter]);
  t.deepEqual([get('User').first.id, get('User').second.id, (await get('Counter')).id], [1, 2, 3]);
});

test('the access modes reach setters, then fields, then private fields', async (t) => {
  const { Vault } = await importDecorated(`
    export class Vault {
      field;
      @k.Property(Number) #secret;
      #unmarked;
      set open(value) {}
      reveal() { return this.#secret; }
    }`);
  const { kernel, deploy, get } = testKernel(t, { Vault });
  const vault = (mode, name) =>
    deploy(`<bean name="${mode} ${name}" class="Vault" access-mode="${mode}">${property(name, 7)}</bean>`);
  await vault('STANDARD', 'open');
  await t.throwsAsync(vault('STANDARD', 'field'), {
    message: /a field with no setter\. Use the access mode FIELDS/,
  });
  await vault('FIELDS', 'field');
  await t.throwsAsync(vault('FIELDS', 'secret'), { message: /is private\. Use the access mode ALL/ });
  await vault('ALL', 'secret');
  t.deepEqual([get('ALL secret').reveal(), await kernel.bus.get('ALL secret', 'secret')], [7, 7]);
  await t.throwsAsync(vault('ALL', 'unmarked'), { message: /needs a decorator, such as @Property/ });
});

test('XML overrides decorators, and adds to their sets', async (t) => {
  const { Shop } = await importDecorated(`
    @k.Bean({ mode: 'manual', accessMode: 'all' }) @k.Constructor('decorated') @k.Aliases('one')
    export class Shop {
      @k.Inject('absent') #till;
      @k.StringValue('kept') sign;
      constructor(origin) { this.origin = origin; }
      @k.Start open() { this.started = 'open'; }
      unlock() { this.started = this.#till; }
    }`);
  const { deploy, get } = testKernel(t, { Shop });
  await deploy(`<bean name="shop" class="Shop" mode="Automatic"><alias>two</alias>
    <constructor><parameter>xml</parameter></constructor>${property('till', 'text')}<start method="unlock"/></bean>`);
  t.deepEqual({ ...get('one') }, { sign: 'kept', origin: 'xml', started: 'text' });
  t.is(get('two'), get('one'));
});

test("an <inject/> with no type takes it from the class's decorators", async (t) => {
  const { User, Clock } = await importDecorated(`
    export class Clock {}
    @k.Constructor('decorated', Clock) export class User {
      @k.Property(Clock) timer;
      constructor(...args) { this.args = args; }
    }`);
  const { deploy, get } = testKernel(t, { User, Clock });
  await deploy(`<bean name="clock" class="Clock"/><bean name="user" class="User">
    <constructor><parameter>xml</parameter><parameter><inject/></parameter></constructor>${property('timer', '<inject/>')}</bean>`);
  t.deepEqual({ ...get('user') }, { timer: get('clock'), args: ['xml', get('clock')] });
});

test("the kernel's annotations can be written in XML", async (t) => {
  const { deploy, get } = testKernel(t, {}, { properties: { n: '1' } });
  const annotation = (text) => `<annotation>@org.jboss.beans.metadata.api.annotations.${text}</annotation>`;
  await deploy(
    part('a', annotation('Aliases({"a${n}"})')) +
      part('b', property('value', annotation('Inject(bean="a1")'))),
  );
  t.is(get('b').value, get('a'));
});

test('a subclass inherits member decorators, except where it redefines the member', async (t) => {
  const { Child } = await importDecorated(`
    @k.Bean('base') @k.Constructor(1) class Base {
      @k.StringValue('a') a;
      constructor(n) { this.calls = [n]; }
      @k.Create prepare() { this.calls.push('prepare'); }
      @k.Start open() { this.calls.push('base'); }
    }
    export class Child extends Base { open() { this.calls.push('child'); } }`);
  const { deploy, get } = testKernel(t);
  await deploy([Child]);
  t.deepEqual({ ...get('Child') }, { a: 'a', calls: [1, 'prepare'] });
});

test('a misplaced or legacy decorator is refused', async (t) => {
  await t.throwsAsync(importDecorated('class A { @k.Start field; }'), {
    code: 'DECORATOR_MISUSED',
    message: /@Start cannot be on the field field\. It belongs on a public method/,
  });
  class Legacy {
    open() {}
  }
  const message = /without experimentalDecorators/;
  t.throws(() => Inject('a')(Legacy.prototype, 'field'), { message });
  t.throws(() => Inject(Legacy.prototype, 'field', undefined), { message });
  t.throws(() => Start(Legacy.prototype, 'open', {}), { message });
});

test('the two kinds of method signature differ on a redefined method', async (t) => {
  const { Base, Child } = await importDecorated(`
    const Audited = k.defineAnnotation('t.Audited');
    export class Base { @Audited('init') init() {} @Audited('kept') kept() {} @Audited('hidden') #hidden() {} @Audited('size') size; }
    export class Child extends Base { init() {} }`);
  const metadata = testKernel(t).kernel.metadata.getMetadata({}, Child);
  const signatures = [
    new MethodSignature('init'),
    new DeclaredMethodSignature(Base, 'init'),
    new DeclaredMethodSignature(Child, 'init'),
    new MethodSignature('kept'),
    new MethodSignature('#hidden'),
    new DeclaredMethodSignature(Base, '#hidden'),
    new PropertySignature('size'),
  ];
  t.deepEqual(
    signatures.map((signature) => metadata.member(signature).getAnnotation('Audited')?.values.value),
    [undefined, 'init', undefined, 'kept', undefined, 'hidden', 'size'],
  );
});

test('in the metadata repository the narrowest scope wins', async (t) => {
  const { Shop } = await importDecorated(`
    const Cached = k.defineAnnotation('t.Cached');
    @Cached({ ttl: 'class' }) export class Shop { size; }`);
  const { kernel, deploy } = testKernel(t, { Shop }, { properties: { ttl: 'xml' } });
  const application = kernel.metadata.scope({ APPLICATION: 'shop' });
  application.addAnnotation('@t.Cached(ttl="application")');
  application.setValue('region', 'shop');
  application.member(new MethodSignature('open')).setValue('cost', 1);
  kernel.metadata.scope({ JVM: 'THIS' }).setValue('region', 'all');
  const cached = '<annotation>@t.Cached(ttl="${ttl}")</annotation>';
  const deployment =
    await deploy(`<bean name="a" class="Shop"/><bean name="b" class="Shop">${cached}${property('size', cached)}</bean>
    ${part('c', '<annotation>@ApplicationScope("shop")</annotation>')}`);
  const [a, b, c] = ['a', 'b', 'c'].map((name) => kernel.getContext(name).metadata);
  const ttl = (metadata) => metadata.getAnnotation('t.Cached')?.values.ttl;
  t.deepEqual([a, b, c, b.member(new PropertySignature('size'))].map(ttl), [
    'class',
    'xml',
    'application',
    'xml',
  ]);
  t.deepEqual([a.getValue('region'), c.getValue('region')], ['all', 'shop']);
  application.removeValue('region');
  t.is(c.getValue('region'), 'all');
  t.is(c.member(new MethodSignature('open')).getValue('cost'), 1);
  t.is(c.member(new DeclaredMethodSignature(Shop, 'open')).getValue('cost'), undefined);
  kernel.metadata.scope(kernel.getContext('a').scope).addAnnotation('@t.Cached(ttl="instance")');
  t.is(ttl(a), 'instance');
  await deployment.undeploy();
  await deploy('<bean name="a" class="Shop"/>');
  t.is(ttl(kernel.getContext('a').metadata), 'class');
  t.throws(() => kernel.metadata.scope({ APLICATION: 'x' }), { message: /Did you mean APPLICATION\?/ });
  t.throws(() => kernel.metadata.scope({ APPLICATION: 1 }), { code: 'METADATA_BAD_SCOPE' });
});

test('the builder gives static factories, related classes and life-cycle callbacks', async (t) => {
  class Money {}
  class Till {
    static open = (float) => Object.assign(new Till(), { float });
  }
  class Shop {
    constructor(money) {
      this.money = money;
    }
  }
  class Recorder {
    seen = [];
    install({ name }) {
      this.seen.push(name);
    }
    uninstall() {}
  }
  const { kernel } = testKernel(t, {});
  await kernel.deploy([
    bean('recorder', Recorder).lifecycleCallback({ state: 'Configured', classes: 'Shop' }),
  ]);
  await kernel.deploy([
    bean('till', Till).staticFactory('open', [50]).relatedClass(Money),
    bean('shop', Shop).parameters(values.inject(Money)),
  ]);
  t.is(kernel.getBean('shop').money.float, 50);
  t.deepEqual(kernel.getBean('recorder').seen, ['shop']);
});
