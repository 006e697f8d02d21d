import test from 'ava';
import fc from 'fast-check';
import { bean } from 'keelson/kernel';
import { parseClassPattern, parsePointcut } from '../../build/beans/aspects/pointcut.js';
import { parseAnnotation } from '../../build/beans/metadata/annotations.js';
import { part, testKernel } from './support.js';

class Till {
  #total = 0;
  add(amount) {
    return (this.#total += amount);
  }
  addTwice(amount) {
    this.add(amount);
    return this.add(amount);
  }
  async close() {
    throw new Error('jammed');
  }
}
class Recorder {
  calls = [];
  record(invocation) {
    this.calls.push([invocation.method, ...invocation.args].join(' '));
    return invocation.invokeNext();
  }
  invoke(invocation) {
    invocation.args = invocation.args.map((amount) => amount * 10);
    return invocation.invokeNext();
  }
  install({ name, state }) {
    this.calls.push(`+${name} ${state}`);
  }
  uninstall({ name, state }) {
    this.calls.push(`-${name} ${state}`);
  }
}
const classes = { 'demo.Till': Till, 'demo.Recorder': Recorder };
const TILL = '<bean name="till" class="demo.Till"/>';
const aspect = (pointcut) =>
  `<aop:aspect name="r" class="demo.Recorder" method="record" pointcut="${pointcut}"/>`;

test('advice runs around constructors and methods, also for calls on this', async (t) => {
  const { deploy, get } = testKernel(t, classes);
  await deploy(`${TILL}${aspect('execution(public demo.Till->new(..)) OR execution(public * demo.Till->*(..))')}
    <bean name="AspectManager" class="org.jboss.aop.AspectManager">
      <constructor factoryClass="org.jboss.aop.AspectManager" factoryMethod="instance"/></bean>`);
  t.is(get('till').addTwice(2), 4);
  await t.throwsAsync(get('till').close(), { message: 'jammed' });
  t.is(new Till().add(1), 1);
  t.deepEqual(get('r').calls, ['new', 'addTwice 2', 'add 2', 'add 2', 'close']);
});

test('bindings chain in the order written, and may change the arguments', async (t) => {
  const { deploy, get } = testKernel(t, classes);
  await deploy(`${TILL}<beanfactory name="tills" class="demo.Till"/><aop:aspect name="r" class="demo.Recorder"/>
    <aop:bind pointcut="execution(* demo.*->add(int))"><aop:interceptor-ref name="r"/><aop:advice aspect="r" name="record"/></aop:bind>`);
  t.deepEqual([get('till').add(1), get('tills').createBean().add(2)], [10, 20]);
  t.deepEqual(get('r').calls, ['add 10', 'add 20']);
});

test('an advised bean unwinds with its aspect, and waits for it', async (t) => {
  const { deploy, get, states } = testKernel(t, classes);
  const first = await deploy(aspect('all(demo.Till)'));
  await deploy(TILL + part('other'));
  const [old, { calls }] = [get('till'), get('r')];
  await first.undeploy();
  t.deepEqual(states('till', 'other'), ['Described', 'Installed']);
  old.add(1);
  t.deepEqual(calls, ['new']);
  await deploy([bean('r', Recorder).advise('execution(* Till->add(..))', 'record')]);
  get('till').add(2);
  t.deepEqual(get('r').calls, ['add 2']);
});

test('an object from a factory is advised by the class that is declared', async (t) => {
  const { deploy, get } = testKernel(t, classes);
  await deploy([
    bean('r', Recorder).advise('all(demo.Till)', 'record'),
    bean('till', Till).factory({ make: () => new Till() }, 'make'),
  ]);
  get('till').add(1);
  t.deepEqual(get('r').calls, ['add 1']);
});

test('a life-cycle callback hears of matching beans as they enter and leave a state', async (t) => {
  const { deploy, get } = testKernel(t, classes);
  await deploy('<aop:lifecycle-configure name="r" class="demo.Recorder" classes="@demo.Public"/>');
  await (await deploy(part('a', '<annotation>@demo.Public</annotation>') + part('b'))).undeploy();
  t.deepEqual(get('r').calls, ['+a Configured', '-a Configured']);
});

test('a misspelt advice method fails its aspect', async (t) => {
  const { deploy } = testKernel(t, classes);
  await t.throwsAsync(deploy(aspect('all(*)').replace('"record"', '"recrod"')), {
    message: /Did you mean record\?/,
  });
});

const POINT = {
  names: ['demo.Till'],
  lineage: ['demo.Till', 'Device'],
  annotations: ['demo.Public'],
  member: 'add',
  arity: 1,
  memberAnnotations: ['Timed'],
};
const TERMS = Object.entries({
  'execution(public * demo.Till->*(..))': true,
  'execution(int *Till->a*(int))': true,
  'execution(* demo..->add(*, ..) throws Error)': true,
  'execution(* @demo.Public->@demo.Timed(..))': true,
  'execution(* $instanceof{hw.Device}->add(..))': true,
  'all(demo.*)': true,
  'execution(* demo.Till->add())': false,
  'execution(demo.Till->new(..))': false,
  'execution(* demo.shop..->*(..))': false,
  'execution(* Device->add(..))': false,
  'within(@Hidden)': false,
});

test('a pointcut means what its operators say', (t) => {
  const space = fc.constantFrom(' ', '  ', '\n');
  const { expression } = fc.letrec((tie) => ({
    term: fc.oneof(
      { maxDepth: 3 },
      fc.constantFrom(...TERMS),
      tie('term').map(([text, value]) => [`!${text}`, !value]),
      tie('expression').map(([text, value]) => [`(${text})`, value]),
    ),
    expression: fc
      .tuple(
        fc.array(fc.array(tie('term'), { minLength: 1, maxLength: 2 }), { minLength: 1, maxLength: 2 }),
        space,
        fc.boolean(),
      )
      .map(([groups, gap, inWords]) => [
        groups
          .map((group) => group.map(([text]) => text).join(inWords ? `${gap}AND${gap}` : '&&'))
          .join(inWords ? `${gap}or${gap}` : '||'),
        groups.some((group) => group.every(([, value]) => value)),
      ]),
  }));
  t.notThrows(() =>
    fc.assert(
      fc.property(expression, ([text, value]) => parsePointcut(text)(POINT) === value),
      { seed: 4, numRuns: 500 },
    ),
  );
  t.true(parseClassPattern('x.*||@Public&&!class(demo.Other)')(POINT));
  t.throws(() => parsePointcut('execution(private * A->*(..))'), { message: /private matches nothing/ });
});

test('the parsers read any text, or refuse it with a code', (t) => {
  const tokens = [
    'execution(',
    'all(',
    '* ',
    'a.B',
    '->',
    '(',
    ')',
    '..',
    '!',
    ' OR ',
    '@',
    '{',
    '}',
    '"',
    '=',
    ',',
    '$instanceof',
    '\\',
  ];
  const text = fc.array(fc.constantFrom(...tokens), { maxLength: 12 }).map((parts) => parts.join(''));
  const check = (input) => {
    for (const parse of [parsePointcut, parseClassPattern, parseAnnotation]) {
      try {
        const parsed = parse(input);
        if (typeof parsed === 'function') parsed(POINT);
      } catch (error) {
        if (error.code !== 'DESCRIPTOR_INVALID') throw error;
      }
    }
  };
  const examples = [['('.repeat(50_000)], [`@A(${'{'.repeat(50_000)}`], [`execution(${'a '.repeat(50_000)}`]];
  t.notThrows(() => fc.assert(fc.property(text, check), { seed: 4, numRuns: 2000, examples }));
});

test('an annotation reads back the values that were written', (t) => {
  const scalar = fc.oneof(fc.string(), fc.integer(), fc.boolean());
  const given = fc.dictionary(
    fc.constantFrom('a', 'value', '__proto__'),
    fc.oneof(scalar, fc.array(scalar)),
    { noNullPrototype: true },
  );
  const write = (value) =>
    Array.isArray(value) ? `{${value.map(write).join(', ')}}` : JSON.stringify(value);
  const check = (values) => {
    const text = Object.entries(values).map(([key, value]) => `${key} = ${write(value)}`);
    t.deepEqual(parseAnnotation(`@a.B(${text.join(',')})`), { name: 'a.B', values });
  };
  fc.assert(fc.property(given, check), { seed: 4, numRuns: 200 });
});
