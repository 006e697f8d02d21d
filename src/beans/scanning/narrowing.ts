import { mistake } from '../metadata/source.js';
import { Element } from '../xml/element.js';
import { readXml, type XmlElement } from '../../model/xml.js';

export const SCANNING_FILE = 'META-INF/jboss-scanning.xml';

const RULE = { attributes: ['name', 'recurse'] };

/** Reads `jboss-scanning.xml` as a test of file paths. */
export function readNarrowing(xml: string | Uint8Array): (file: string) => boolean {
  const root = readXml(xml, { file: SCANNING_FILE });
  if (root.name !== 'scanning') {
    throw mistake('DESCRIPTOR_INVALID', {}, root.source, 'expected the root to be <scanning>.');
  }
  const scanning = new Element(root, undefined, { children: ['path'] });
  const tests = scanning.each('path', { attributes: ['name'], children: ['include', 'exclude'] }, (path) => {
    const base = folderOf(path.node);
    const rule = (item: Element): ((file: string) => boolean) => {
      const name = item.required('name');
      const folder = `${base}${name.includes('/') ? name : name.replaceAll('.', '/')}`.replace(/\/?$/, '/');
      const goesDeep = item.flag('recurse') ?? true;
      return (file) => file.startsWith(folder) && (goesDeep || !file.includes('/', folder.length));
    };
    const [includes, excludes] = [path.each('include', RULE, rule), path.each('exclude', RULE, rule)];
    return (file: string): boolean =>
      file.startsWith(base) &&
      (includes.length === 0 || includes.some((test) => test(file))) &&
      !excludes.some((test) => test(file));
  });
  return (file) => tests.some((test) => test(file));
}

function folderOf({ attributes }: XmlElement): string {
  const parts = (attributes.get('name') ?? '').trim().split(/[/\\]/);
  return parts.map((part) => (part === '' || part === '.' ? '' : `${part}/`)).join('');
}
