import { quote } from '../../model/errors.js';
import { expandDeployment } from '../metadata/expand.js';
import { mistake } from '../metadata/source.js';
import { compact, type DeploymentMetadata } from '../metadata/types.js';
import { ASPECT_ELEMENTS, readAspect, readBinds } from './aspects.js';
import { DEFAULT_CHILDREN, readBeanElement, readDefaults } from './beans.js';
import { BEANS_NAMESPACE, Element } from './element.js';
import { readXml, type XmlOptions } from '../../model/xml.js';

const BEAN_ELEMENTS = ['bean', 'beanfactory', 'lazy'];
const DEPLOYMENT = {
  attributes: ['name', 'mode', 'scoped'],
  children: [...BEAN_ELEMENTS, 'alias', ...DEFAULT_CHILDREN, ...ASPECT_ELEMENTS, 'bind'],
};

/** Reads and checks a bean descriptor. Loads no class. */
export function parseDeployment(xml: string | Uint8Array, options?: XmlOptions): DeploymentMetadata {
  const deployment = readDeployment(xml, options);
  expandDeployment(deployment);
  return deployment;
}

/** As `parseDeployment`, but leaves the checks that are common to all forms to `expandDeployment`. */
export function readDeployment(xml: string | Uint8Array, options?: XmlOptions): DeploymentMetadata {
  const root = readXml(xml, options);
  if (root.name !== 'deployment' || (root.namespace && root.namespace !== BEANS_NAMESPACE)) {
    const found = root.name === 'deployment' ? `, not in ${quote(root.namespace)}` : '';
    const problem = `expected the root to be <deployment xmlns="${BEANS_NAMESPACE}">${found}.`;
    throw mistake('DESCRIPTOR_INVALID', {}, root.source, problem);
  }
  const element = new Element(root, undefined, DEPLOYMENT);
  const beans = root.children.flatMap((node) => {
    if (BEAN_ELEMENTS.includes(node.name)) return readBeanElement(node, element);
    return ASPECT_ELEMENTS.includes(node.name) ? readAspect(node) : [];
  });
  readBinds(element, beans);
  const aliases = element.each(
    'alias',
    { attributes: ['name', 'class', 'replace'], text: true },
    (alias) => ({
      name: alias.required('name'),
      alias: alias.text('the alias'),
      source: alias.source,
    }),
  );
  return { ...compact({ name: element.optional('name'), aliases, ...readDefaults(element) }), beans };
}
