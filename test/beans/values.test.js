import path from 'node:path';
import test from 'ava';
import { part, property, testKernel } from './support.js';

/** What `content` gives as the value of an untyped property. */
async function valueOf(t, content, classes, options) {
  const { deploy, get } = testKernel(t, classes, options);
  await deploy(part('a', property('value', content)));
  return get('a').value;
}

test('constructors, static factories, instance factories and values all make beans', async (t) => {
  class Maker {
    static of(id) {
      return { id, by: this.name };
    }
    async make(id) {
      return { id, by: 'instance' };
    }
  }
  const { deploy, get } = testKernel(t, { 't.Maker': Maker });
  await deploy(`
    <bean name="new" class="t.Part"><constructor>
      <parameter>x</parameter><parameter class="int">2</parameter><parameter><null/></parameter>
    </constructor></bean>
    <bean name="own" class="t.Maker"><constructor factoryMethod="of"><parameter>1</parameter></constructor></bean>
    <bean name="other"><constructor factoryClass="t.Maker" factoryMethod="of"><parameter>2</parameter></constructor></bean>
    <bean name="made"><constructor factoryMethod="make"><factory bean="maker"/><parameter>3</parameter></constructor></bean>
    <bean name="inline"><constructor factoryMethod="make"><factory><javabean class="t.Maker"/></factory></constructor></bean>
    <bean name="maker" class="t.Maker"/>
    <bean name="zero"><constructor><value class="int">0</value></constructor></bean>
    <bean name="text" class="java.lang.String"><constructor><parameter>hi</parameter></constructor></bean>`);
  t.like(get('new'), { id: 'x', args: [2, null] });
  t.deepEqual(
    ['own', 'other', 'made', 'inline', 'zero', 'text'].map((name) => get(name)),
    [
      { id: '1', by: 'Maker' },
      { id: '2', by: 'Maker' },
      { id: '3', by: 'instance' },
      { id: undefined, by: 'instance' },
      0,
      'hi',
    ],
  );
});

test('a property goes to a setter method, an accessor or a field, and may be a path', async (t) => {
  class Target {
    seen = [];
    url;
    field;
    inner = { deep: { size: 1 } };
    setUrl(value) {
      this.seen.push(`method ${value}`);
    }
    set mode(value) {
      this.seen.push(`accessor ${value}`);
    }
    async setSlow(value) {
      this.seen.push(`slow ${await value}`);
    }
  }
  const { deploy, get } = testKernel(t, { T: Target });
  const entries = { slow: 's', url: 'u', mode: 'm', field: 'f', 'inner.deep.size': '5' };
  await deploy(`<bean name="a" class="T">${Object.entries(entries)
    .map((pair) => property(...pair))
    .join('')}</bean>
    ${part('b', property('value', '<inject bean="a" property="inner.deep.size"/>'))}`);
  t.like(get('a'), { seen: ['slow s', 'method u', 'accessor m'], url: undefined, field: 'f' });
  t.is(get('b').value, 5);
});

test('text takes the type of the present value', async (t) => {
  class Typed {
    count = 1;
    flag = true;
    big = 0n;
    text = '';
    when = new Date(0);
    list = [];
    unknown;
  }
  const { deploy, get } = testKernel(t, { T: Typed });
  const texts = {
    count: '2.5',
    flag: 'FALSE',
    big: '7',
    text: '007',
    when: '2024-01-31',
    list: 'a, b',
    unknown: '1',
  };
  await deploy(
    `<bean name="a" class="T">${Object.entries(texts)
      .map((pair) => property(...pair))
      .join('')}</bean>`,
  );
  t.deepEqual(
    { ...get('a') },
    {
      count: 2.5,
      flag: false,
      big: 7n,
      text: '007',
      when: new Date('2024-01-31'),
      list: ['a', 'b'],
      unknown: '1',
    },
  );
});

test('text takes the type that is named', async (t) => {
  class Colour {
    static RED = new Colour('constant');
    constructor(name) {
      this.name = name;
    }
  }
  const Parsed = class {
    static parse = (text) => text.length;
  };
  for (const [type, text, expected] of [
    ['int', '-0x10', -16],
    ['long', '9007199254740993', 9007199254740993n],
    ['java.lang.Double', '3.14e2', 314],
    ['char', '€', '€'],
    ['java.util.Date', 'Mon Jan 01 00:00:00 CET 2001', new Date('2000-12-31T23:00Z')],
    ['URL', 'http://localhost/a', new URL('http://localhost/a')],
    ['RegExp', 'a+', /a+/],
    ['int[]', '1, 2', [1, 2]],
    ['Set', 'a,a', new Set(['a'])],
    ['Colour', 'RED', Colour.RED],
    ['Colour', 'teal', new Colour('teal')],
    ['Parsed', 'four', 4],
  ]) {
    t.deepEqual(
      await valueOf(t, `<value class="${type}">${text}</value>`, { Colour, Parsed }),
      expected,
      type,
    );
  }
});

test('text that does not fit its type is refused', async (t) => {
  for (const [type, text, message] of [
    ['int', '1.5', /expected a whole number from -2147483648 to 2147483647, but found "1.5"/],
    ['byte', '128', /from -128 to 127/],
    ['number', '1,5', /expected a number/],
    ['number', '', /expected a number/],
    ['boolean', 'yes', /expected true or false/],
    ['Date', '01/02/2024', /a date such as 2024-01-31/],
    ['Date', '2023-02-30', /a date such as/],
    ['Date', 'Feb 30 2023', /a date such as/],
    ['RegExp', '(', /expected a pattern/],
    ['int', '${port}', /No property of that name is set/],
  ]) {
    const { cause } = await t.throwsAsync(
      valueOf(t, `<value class="${type}">${text}</value>`),
      { message },
      text,
    );
    t.is(cause?.code, 'BEAN_BAD_VALUE');
  }
});

test('collections and maps nest, and type their items', async (t) => {
  class Stack extends Array {}
  const entry = (key, value) => `<entry><key>${key}</key><value>${value}</value></entry>`;
  for (const [content, expected] of [
    [
      '<list elementClass="int"><value>1</value><value class="string">1</value><null/></list>',
      [1, '1', null],
    ],
    ['<array><collection><value>a</value></collection></array>', [['a']]],
    ['<set><value>a</value><value>a</value></set>', new Set(['a'])],
    ['<list class="Stack"><value>a</value></list>', Stack.from(['a'])],
    [`<map keyClass="int" valueClass="boolean">${entry(1, true)}</map>`, new Map([[1, true]])],
    [`<map class="Object">${entry('a', '<list/>')}</map>`, { a: [] }],
    [`<map class="Object">${entry('__proto__', 'x')}</map>`, JSON.parse('{"__proto__":"x"}')],
  ]) {
    t.deepEqual(await valueOf(t, content, { Stack }), expected, content);
  }
});

test('items are added to a collection that is there, and taken out again', async (t) => {
  class Holder {
    kept = ['default'];
    replaced = ['default'];
    options = { a: 1 };
    other;
  }
  const { deploy, get } = testKernel(t, { Holder });
  const needed = await deploy(part('needed'));
  await deploy(`<bean name="a" class="Holder">
    <property name="kept"><list><value>x</value></list></property>
    <property name="replaced" preinstantiate="false"><list><value>x</value></list></property>
    <property name="options"><map><entry><key>b</key><value>2</value></entry></map></property>
    <property name="other"><inject bean="needed"/></property></bean>`);
  const expected = { kept: ['default', 'x'], replaced: ['x'], options: { a: 1, b: '2' } };
  t.like(get('a'), expected);
  await needed.undeploy();
  await deploy(part('needed'));
  const { kept, replaced, options } = get('a');
  t.deepEqual({ kept, replaced, options }, expected);
});

test('references are replaced in text, unless that is turned off', async (t) => {
  const properties = { a: 'A', empty: '', dollar: '$&${a}' };
  for (const [content, expected] of [
    [' ${a}-${none:fall:back}-${none,a:x}-${empty:x}-${none:} ', 'A-fall:back-A--'],
    ['${none} ${toString} ${', '${none} ${toString} ${'],
    ['${/}${:}', path.sep + path.delimiter],
    ['${dollar}', '$&${a}'],
    ['<value replace="false">${a}</value>', '${a}'],
    ['<value trim="false"> ${a} </value>', ' A '],
    ['<![CDATA[<${a}>]]>', '<A>'],
  ]) {
    t.is(await valueOf(t, content, {}, { properties }), expected);
  }
});

test('a nested bean is managed under a name of its own, and a javabean is only built', async (t) => {
  const { deploy, get, log } = testKernel(t);
  const inner = (id) => `<bean class="t.Part"><constructor><parameter>${id}</parameter></constructor></bean>`;
  const deployment = await deploy(`<bean name="outer" class="t.Part">
    <constructor><parameter>outer</parameter><parameter>${inner('argument')}</parameter></constructor>
    ${property('value', `<list>${inner('item')}${part('named')}<this/></list>`)}
    <property name="other"><javabean xmlns="urn:jboss:javabean:2.0" class="t.Part">
      <constructor><property name="id">plain</property></constructor><property name="value" class="int">1</property>
    </javabean></property></bean>`);
  t.deepEqual(deployment.beans, ['outer#1', 'outer$value#2', 'named', 'outer']);
  t.deepEqual(get('outer').value, [get('outer$value#2'), get('named'), get('outer')]);
  t.like(get('outer').other, { id: 'plain', value: 1 });
  t.deepEqual(
    log.filter((line) => line.endsWith('start')),
    ['argument start', 'item start', 'named start', 'outer start'],
  );
});

test('a value-factory calls another bean, and has a default for nothing', async (t) => {
  const call = (rest) => `<value-factory bean="table" method="get" ${rest}</value-factory>`;
  const { deploy, get } = testKernel(t);
  const calls = [
    'parameter="a">',
    '><parameter>a</parameter>',
    'parameter="b" default="7">',
    'parameter="b">',
  ];
  await deploy(`${part('user', property('value', `<list elementClass="int">${calls.map(call).join('')}</list>`))}
    <bean name="table"><constructor><map><entry><key>a</key><value>1</value></entry></map></constructor></bean>`);
  t.deepEqual(get('user').value, [1, 1, 7, null]);
});

test('every part of a context can be injected, and none can be changed', async (t) => {
  const { deploy, get, Part } = testKernel(t);
  const parts = ['name', 'aliases', 'metadata', 'beaninfo', 'scope', 'state', 'id', 'context'];
  const list = parts.map((name) => `<inject fromContext="${name}"/>`).join('');
  await deploy(
    part(
      'a',
      `<alias>b</alias><annotation>@t.Tag("x")</annotation>${property('value', `<list>${list}</list>`)}`,
    ) + part('c', property('value', '<inject bean="b" fromContext="name"/>')),
  );
  const [name, aliases, metadata, info, scope, state, id, context] = get('a').value;
  t.deepEqual([name, aliases, state, id, get('c').value], ['a', ['b'], 'Instantiated', 'a', 'a']);
  t.is(metadata.getAnnotation('t.Tag').values.value, 'x');
  t.is(info.type, Part);
  t.true(info.properties.includes('value') && info.methods.includes('start'));
  t.like(scope, { CLASS: 't.Part', INSTANCE: 'a' });
  t.like(context, { name: 'a', state: 'Installed', target: get('a') });
  for (const view of [aliases, metadata, info, info.methods, scope, context]) t.true(Object.isFrozen(view));
});

test('no property path reaches a prototype', async (t) => {
  const { deploy, get } = testKernel(t);
  for (const name of ['__proto__.marked', 'constructor.prototype.marked']) {
    await t.throwsAsync(deploy(part('a', property(name, 'x'))), { message: /has no property/ });
  }
  await deploy(`<bean name="a" class="Object">${property('__proto__', 'x')}${property('a.b', 'y')}</bean>`);
  t.deepEqual(Object.entries(get('a')).flat(), ['__proto__', 'x', 'a.b', 'y']);
});
