import test from 'ava';
import { zipBytes } from '../support/archives.js';
import { tempFolder } from '../support/folders.js';
import { bundleBytes, testFramework } from '../support/framework.js';
import { under } from '../support/packages.js';

const loading = (attributes, children = '') => ({
  'META-INF/jboss-classloading.xml': `<classloading xmlns="urn:jboss:classloading:1.0" ${attributes}>${children}</classloading>`,
});
const web = (children) => ({
  'WEB-INF/jboss-web.xml': `<jboss-web><context-root>/a</context-root>${children}</jboss-web>`,
});
const needs = (items) => `<requirements>${items}</requirements>`;
const offers = (items) => `<capabilities>${items}</capabilities>`;
const copy = (mark, name = 'lib', version = '2.0.0') =>
  under(`node_modules/${name}`, {
    'package.json': { name, version },
    'index.js': `module.exports = '${mark}';`,
  });
const folder = (name, mark = name) => ({
  [`${name.replaceAll('.', '/')}/index.js`]: `module.exports = '${mark}';`,
});

const properties = {
  'keelson.host.folder': tempFolder(copy('host', 'lib', '1.0.0')),
  'org.osgi.framework.system.packages.extra': 'lib',
};

async function world(t, options) {
  const parts = await testFramework(t, { properties, ...options });
  const deploy = async (name, ...files) =>
    parts.context.installBundle(`deploy:${name}.jar`, await zipBytes(Object.assign({}, ...files)));
  const why = async (bundle, name = 'lib') => (await parts.framework.which(bundle, name)).text;
  return { ...parts, deploy, why };
}

/** The mark of the copy that a bundle gets, or nothing. */
const got = (bundle, name = 'lib') =>
  bundle.import(name).then(
    (module) => module.default,
    (error) => (error.code === 'ERR_MODULE_NOT_FOUND' ? undefined : Promise.reject(error)),
  );

const repository = (config = '') => `<loader-repository>com.acme:archive=a.war ${config}</loader-repository>`;
const delegation = (value) =>
  repository(`<loader-repository-config>java2ParentDelegation=${value}</loader-repository-config>`);
const policy = (text) => loading('domain="d"', `<parent-policy${text}</parent-policy>`);
const CASES = [
  ['no attributes', loading(''), 'host'],
  ['a domain', loading('domain="d" export-all="NON_EMPTY" import-all="true"'), 'host'],
  ['parent-first="false"', loading('parent-first="false"'), 'own'],
  [
    'parent-first="false" and import-all',
    loading('parent-first="false" export-all="ALL" import-all="true"'),
    'own',
  ],
  [
    'parent-first="false" in a domain',
    loading('domain="d" parent-first="false" export-all="ALL" import-all="true"'),
    'own',
  ],
  ['the package excluded', loading('parent-first="false" excluded="other, lib"'), 'host'],
  [
    'the package not included',
    loading('parent-first="false"', '<included-filter>dep*</included-filter>'),
    'host',
  ],
  ['the policy AFTER', policy(' name="AFTER">'), 'own'],
  ['a before-filter that has it', policy('><before-filter>l*</before-filter>'), 'host'],
  ['an after-filter that has it', policy('><after-filter>lib</after-filter>'), 'own'],
  ['a requirement', loading('parent-first="false"', needs('<package name="lib"/>')), 'host'],
  [
    'a requirement that comes after',
    loading('parent-first="false"', needs('<package name="lib" importType="AFTER"/>')),
    'own',
  ],
  ['jboss-web.xml', web(`<class-loading>${repository()}</class-loading>`), 'own'],
  ['jboss-web.xml with no repository', web('<class-loading/>'), 'own'],
  ['parent delegation', web(`<class-loading>${delegation(true)}</class-loading>`), 'host'],
  [
    'compliance over delegation',
    web(`<class-loading java2ClassLoadingCompliance="false">${delegation(true)}</class-loading>`),
    'own',
  ],
  ['both descriptors', { ...web('<class-loading/>'), ...loading('') }, 'host'],
];
for (const [title, descriptor, expected] of CASES) {
  test(`with ${title}, all of a deployment gets the ${expected} copy`, async (t) => {
    const { deploy } = await world(t);
    const app = await deploy('app', descriptor, copy('own'), {
      'node_modules/dependency/index.js': "module.exports = require('lib');",
      'main.mjs': "export { default } from 'lib';",
    });
    const marks = await Promise.all(['lib', 'dependency', './main.mjs'].map((name) => got(app, name)));
    t.deepEqual(marks, [expected, expected, expected]);
  });
}

test('a scoped copy stays private, lasts a restart, and `which` says why each copy wins', async (t) => {
  const storage = tempFolder();
  const first = await world(t, { storage });
  await first.deploy('scoped', loading('domain="d" parent-first="false" export-all="ALL"'), copy('own'));
  await first.deploy('plain', loading(''), copy('own'));
  await first.deploy('bare', loading('parent-first="false"'));
  await first.framework.stop();
  const { context, install, why, framework } = await world(t, { storage });
  const [scoped, plain, bare] = context.getBundles().slice(1);
  t.regex(
    await why(scoped),
    /^scoped 0\.0\.0 \(bundle 1\) gets lib from its own files, because it is not parent-first in the domain "d"/,
  );
  t.regex(await why(plain), /from the host, because it is parent-first .* Set parent-first="false"/);
  t.regex(await why(bare), /from the host, because it has no copy of its own/);
  t.is(await got(await install('importer', { 'Import-Package': 'lib' })), 'host');
  const { text } = framework.explain(await install('outsider', { 'Import-Package': 'lib;version=2' }));
  t.regex(text, /lib 2\.0\.0 of scoped .* is in the domain "d", which this bundle does not see/);
});

test('a domain shares its first exporter with the members that import all', async (t) => {
  const { deploy, why } = await world(t);
  const member = (name) =>
    web(`<class-loading><loader-repository>${name}</loader-repository></class-loading>`);
  const first = await deploy('first', member('d'), copy('first'), folder('com.acme'));
  const second = await deploy('second', member('d'), copy('second', 'lib', '3.0.0'), folder('com.late'));
  const quiet = await deploy('quiet', loading('domain="d" parent-first="false"'));
  const other = await deploy('other', member('e'), copy('other'));
  t.deepEqual(
    [await got(second), await got(first), await got(quiet), await got(other)],
    ['first', 'first', 'host', 'other'],
  );
  t.deepEqual([await got(second, 'com.acme'), await got(first, 'com.late')], ['com.acme', 'com.late']);
  t.is(await got(other, 'com.acme'), undefined);
  await t.throwsAsync(other.import('com.acme'), { message: /only within the domain "d"/ });
  t.regex(await why(second), /from first .* because it has import-all/);
});

test('a new revision gets its own copy, while others still use the old one', async (t) => {
  const { deploy } = await world(t);
  const descriptor = loading('domain="d" parent-first="false" export-all="ALL" import-all="true"');
  const app = await deploy('app', descriptor, copy('old'));
  const user = await deploy('user', descriptor);
  t.is(await got(user), 'old');
  await app.update(await zipBytes({ ...descriptor, ...copy('new') }));
  t.deepEqual([await got(app), await got(user)], ['new', 'old']);
  await app.replace(await zipBytes({ ...descriptor, ...copy('newer') }));
  t.deepEqual([await got(app), await got(user)], ['newer', 'newer']);
});

test('a domain waits for its parent, and sees each ancestor in the order that this one sets', async (t) => {
  const { deploy, framework, install } = await world(t);
  const child = await deploy('child', loading('domain="c" parent-domain="p"'), copy('child'));
  t.regex(framework.explain(child).text, /keelson\.domain p/);
  await deploy(
    'parent',
    loading('domain="p" parent-domain="g" export-all="ALL"'),
    copy('parent'),
    folder('a.p'),
  );
  await deploy('grand', loading('domain="g" parent-first="false" export-all="ALL"'), copy('grand'));
  await install('ordinary', { 'Export-Package': 'a.o' }, folder('a.o'));
  t.deepEqual([await got(child), await got(child, 'a.p'), await got(child, 'a.o')], ['grand', 'a.p', 'a.o']);
  t.is(await got(await deploy('apart', policy(' name="BEFORE_BUT_JAVA_ONLY">'))), undefined);
});

test("domains that are each other's parents resolve", async (t) => {
  const { deploy } = await world(t);
  const one = await deploy('one', loading('domain="a" parent-domain="b"'));
  await deploy('two', loading('domain="b" parent-domain="a"'));
  t.is(await got(one), 'host');
});

test('requirements take the versions that they name, and block until they are met', async (t) => {
  const { deploy, framework } = await world(t);
  for (const version of ['1.0.0', '1.5.0.GA', '2.0.0'])
    await deploy(
      version,
      loading(`name="m" version="${version}" export-all="NON_EMPTY"`),
      folder('a.b', version),
    );
  const RANGES = {
    '': '2.0.0',
    'version="1.0.0"': '1.0.0',
    'from="1" to="2"': '1.5.0.GA',
    'to="2" to-inclusive="true"': '2.0.0',
    'to="1.5"': '1.0.0',
    'from="1.5.0.GA" from-inclusive="false"': '2.0.0',
    'from="2" from-inclusive="false"': undefined,
    'from="1" from-inclusive="false" to="1.5"': undefined,
  };
  await framework.resolveBundles();
  let count = 0;
  for (const [range, expected] of Object.entries(RANGES)) {
    for (const item of ['module name="m"', 'package name="a.b"']) {
      const user = await deploy(`user${++count}`, loading('', needs(`<${item} ${range}/>`)));
      t.is(
        (await framework.resolveBundles([user])) ? await got(user, 'a.b') : undefined,
        expected,
        `${item} ${range}`,
      );
    }
  }
});

test('optional, dynamic and re-exported requirements', async (t) => {
  const { deploy } = await world(t);
  const lenient = await deploy(
    'lenient',
    loading(
      '',
      needs(
        '<uses name="no.such"/><module name="none" optional="true"/><package name="a.b" dynamic="true"/><module name="n" dynamic="true"/>',
      ),
    ),
  );
  t.is(await got(lenient, 'a.b'), undefined);
  await deploy('m', loading('export-all="ALL"'), folder('a.b'), folder('a.c'));
  await deploy('n', loading('export-all="ALL"'), folder('n.x'));
  t.deepEqual(
    [await got(lenient, 'a.b'), await got(lenient, 'n.x'), await got(lenient, 'a.c')],
    ['a.b', 'n.x', undefined],
  );
  await deploy(
    'middle',
    loading(
      '',
      needs('<package name="a.b" reExport="true"/><package name="a.c"/><module name="n" reExport="true"/>'),
    ),
  );
  const top = await deploy('top', loading('', needs('<module name="middle"/>')));
  t.deepEqual(
    [await got(top, 'a.b'), await got(top, 'n.x'), await got(top, 'a.c')],
    ['a.b', 'n.x', undefined],
  );
});

test('listed capabilities replace the automatic ones, and excludedExport keeps a package in', async (t) => {
  const { deploy, framework } = await world(t);
  const listed = offers(
    '<module name="alias" version="3"/><package name="a.b" version="4"/><x:db xmlns:x="urn:x" name="sql" version="2"/>',
  );
  const files = ['a.b', 'a.c', 'a.secret'].map((name) => folder(name));
  const provider = await deploy(
    'provider',
    loading('export-all="NON_EMPTY" excludedExport="a.secret"', listed),
    ...files,
  );
  const items =
    '<module name="alias" version="3"/><package name="a.b" from="4"/><x:db xmlns:x="urn:x" name="sql" from="2"/>';
  const user = await deploy('user', loading('', needs(items)));
  t.deepEqual(
    [await got(user, 'a.b'), await got(user, 'a.c'), await got(user, 'a.secret')],
    ['a.b', 'a.c', undefined],
  );
  t.is(await got(provider, 'a.secret'), 'a.secret');
  t.is(await got(await deploy('all', loading('import-all="true"')), 'a.c'), 'a.c');
  t.false(
    await framework.resolveBundles([await deploy('direct', loading('', needs('<package name="a.c"/>')))]),
  );
});

test('a descriptor adds to a manifest or package.json, which keeps the identity', async (t) => {
  const { deploy, context } = await world(t);
  const descriptor = loading('name="legacy" version="7" export-all="NON_EMPTY"');
  const app = await deploy('x', descriptor, folder('config'), folder('a.b'), copy('own', '@s/p'), {
    'package.json': { name: 'app', version: '1.2.3' },
  });
  t.is(String(app), 'app 1.2.3 (bundle 1)');
  t.deepEqual(
    app.exports.map(({ name, version }) => `${name} ${version}`),
    ['app 1.2.3', 'a.b 7.0.0', '@s/p 2.0.0'],
  );
  const bytes = await bundleBytes('user', {}, loading('', needs('<module name="legacy" version="7"/>')));
  t.is(await got(await context.installBundle('user', bytes), 'a.b'), 'a.b');
});

test('a bad descriptor is refused with its file, line and cause', async (t) => {
  const { deploy, context } = await world(t);
  const BAD = [
    [
      loading('\nparent-frist="false"'),
      /jboss-classloading\.xml in deploy:bad\.jar, line 1.*Did you mean parent-first\?/,
    ],
    [loading('parent-first="no"'), /parent-first cannot be "no"/],
    [loading('export-all="SOME"'), /Expected ALL, NON_EMPTY/],
    [loading('version="x"'), /version is "x"/],
    [loading('name="a;b"'), /not a valid name/],
    [loading('excluded="a;b"'), /not a package name/],
    [loading('domain="d" parent-domain="d"'), /its own parent/],
    [loading('', needs('\n<modul name="a"/>')), /line 2.*Did you mean module\?/],
    [loading('', needs('<module/>')), /needs the attribute "name"/],
    [loading('', needs('<module name="a" version="1" from="1"/>')), /version is exact/],
    [loading('', '<excluded-filter filter-classname="a.B"/>'), /Java class/],
    [{ 'META-INF/jboss-classloading.xml': '<deployment/>' }, /root element/],
    [web(`<class-loading>${delegation('yes')}</class-loading>`), /java2ParentDelegation cannot be "yes"/],
  ];
  for (const [files, message] of BAD)
    await t.throwsAsync(deploy('bad', files), { code: 'DESCRIPTOR_INVALID', message });
  await t.throwsAsync(deploy('bad', loading('<')), { code: 'XML_MALFORMED' });
  t.is(context.getBundles().length, 1);
});

test("a domain's name stays text", async (t) => {
  const { deploy } = await world(t);
  const name = 'a&quot;;b=\\,(*)&#10;c';
  await deploy('parent', loading(`domain="${name}" export-all="ALL"`), folder('a.b'));
  t.is(await got(await deploy('child', loading(`domain="c" parent-domain="${name}"`)), 'a.b'), 'a.b');
});
