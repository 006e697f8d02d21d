import { mkdirSync, symlinkSync } from 'node:fs';
import path from 'node:path';
import { fileURLToPath, pathToFileURL } from 'node:url';
import { createKernel } from 'keelson/kernel';
import { tempFolder } from '../support/folders.js';

export const ROOT = fileURLToPath(new URL('../..', import.meta.url));

/** A descriptor whose `body` starts on line 1. */
export const xml = (body, attributes = '') =>
  `<deployment xmlns="urn:jboss:bean-deployer:2.0" xmlns:aop="urn:jboss:aop-beans:1.0" ${attributes}>${body}</deployment>`;

/**
 * A kernel that stops with the test. Its class `t.Part` writes its life cycle to `log`, under the name given to
 * its constructor. `deploy` validates and `park` does not. `errors` collects what is only logged.
 */
export function testKernel(t, classes = {}, options = {}, create = createKernel) {
  const [log, errors] = [[], []];
  class Part {
    value;
    other;
    constructor(id, ...args) {
      Object.assign(this, { id, args });
    }
    note(...words) {
      log.push([this.id, ...words.map((word) => word?.id ?? word)].join(' '));
    }
    create(...args) {
      this.note('create', ...args);
    }
    start(...args) {
      this.note('start', ...args);
    }
    stop(...args) {
      this.note('stop', ...args);
    }
    destroy(...args) {
      this.note('destroy', ...args);
    }
    fail() {
      throw new Error(`${this.id} broke`);
    }
  }
  const onError = (error) => errors.push(error);
  const kernel = create({
    classes: { 't.Part': Part, ...classes },
    properties: {},
    onError,
    ...options,
  });
  t.teardown(() => kernel.shutdown());
  const deployer = (validate) => (body, attributes) =>
    kernel.deploy(typeof body === 'string' ? xml(body, attributes) : body, {
      file: 'test-beans.xml',
      validate,
    });
  return {
    kernel,
    log,
    errors,
    Part,
    deploy: deployer(true),
    park: deployer(false),
    get: (name, state) => kernel.getBean(name, { state }),
    states: (...names) => names.map((name) => kernel.getState(name)),
  };
}

/** A `t.Part` bean. */
export const part = (name, body = '', attributes = '') =>
  `<bean name="${name}" class="t.Part" ${attributes}><constructor><parameter>${name}</parameter></constructor>${body}</bean>`;

export const property = (name, content) => `<property name="${name}">${content}</property>`;

/** A temporary folder of ES modules in which `keelson` resolves. */
export function project(files) {
  const folder = tempFolder({ 'package.json': { type: 'module' }, ...files });
  mkdirSync(path.join(folder, 'node_modules'), { recursive: true });
  symlinkSync(ROOT, path.join(folder, 'node_modules/keelson'), 'junction');
  return folder;
}

export async function lower(source, options) {
  const { transform } = await import('esbuild');
  return (await transform(source, { loader: 'ts', target: 'node20', ...options })).code;
}

/** Evaluates TypeScript with decorators, in which `k` is `keelson/kernel`. */
export async function importDecorated(source, kernel = 'keelson/kernel') {
  const folder = project({ 'module.js': await lower(`import * as k from '${kernel}';\n${source}`) });
  return import(pathToFileURL(path.join(folder, 'module.js')));
}
