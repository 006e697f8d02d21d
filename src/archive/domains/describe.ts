import { describeBundle, type BundleDescription } from '../../model/description.js';
import { isValidName } from '../../model/wiring-headers.js';
import { readXml } from '../../model/xml.js';
import type { BundleFiles } from '../bundle-files.js';
import { packagesIn } from './contents.js';
import { readClassloading, readJbossWeb, type Loading } from './descriptors.js';
import { headersWith } from './headers.js';

/** A bundle's description with its loading descriptor in it. With no `base`, the descriptor is all that it has. */
export function describeWithDomain(
  files: BundleFiles,
  descriptor: string,
  base: BundleDescription | undefined,
): BundleDescription | undefined {
  const label = `${descriptor} in ${files.label}`;
  const root = readXml(files.read(descriptor) ?? '', { file: label, maxSize: Infinity });
  const loading = descriptor.endsWith('jboss-web.xml') ? readJbossWeb(root) : readClassloading(root);
  if (!loading) return base;
  return describeBundle(headersWith(loading, base ?? identityOf(loading, files), packagesIn(files)), {
    label,
  });
}

function identityOf({ name, version }: Loading, { label }: BundleFiles): BundleDescription {
  const fileName = label.split(/[/\\:]/).findLast(Boolean) ?? '';
  const unit = fileName
    .replace(/\.(?:[jwsr]ar|zip|tgz|tar|tar\.gz)$/i, '')
    .replace(/[^\p{L}\p{M}\p{N}_$~.-]+/gu, '-');
  return describeBundle({
    'Bundle-ManifestVersion': '2',
    'Bundle-SymbolicName': name ?? (isValidName(unit) ? unit : `_${unit}`),
    ...(version && { 'Bundle-Version': version.toString() }),
  });
}
