import { readdirSync, readFileSync } from 'node:fs';
import path from 'node:path';
import { MANIFEST, PACKAGE_JSON } from '../archive/entries.js';
import { headersOfDeploymentPackage, PACKAGE_NAME, PACKAGE_VERSION } from '../model/deployment-package.js';
import { describeBundle } from '../model/description.js';
import type { BuiltBundle } from './build.js';
import { formatManifest } from './manifest.js';
import { pack } from './pack.js';
import { refusal } from './problems.js';
import { isFolder, readPackage } from './project.js';

/** Packs built bundles, by file name, and the configurations in the folder's `conf/`, as a deployment package. */
export async function packDeploymentPackage(
  folder: string,
  members: ReadonlyMap<string, BuiltBundle>,
): Promise<BuiltBundle> {
  const file = path.resolve(folder, PACKAGE_JSON);
  const { name, version } = readPackage(folder);
  if (typeof name !== 'string' || typeof version !== 'string') {
    throw refusal({
      code: 'BUILD_NO_PROJECT',
      file,
      text: 'a deployment package takes its "name" and "version" from here. Add both.',
    });
  }
  const headers = { 'Manifest-Version': '1.0', [PACKAGE_NAME]: name, [PACKAGE_VERSION]: version };
  const description = describeBundle(headersOfDeploymentPackage(headers, file), { label: file });
  const conf = path.resolve(folder, 'conf');
  const configurations = (isFolder(conf) ? readdirSync(conf) : []).filter((each) =>
    /^[^.].*\.(?:cfg|config|json)$/i.test(each),
  );
  const files = new Map<string, Uint8Array>([
    [MANIFEST, Buffer.from(formatManifest(headers))],
    ...[...members].map(([each, { bytes }]) => [`bundles/${each}`, bytes] as const),
    ...configurations.map((each) => [`conf/${each}`, readFileSync(path.join(conf, each))] as const),
  ]);
  return {
    symbolicName: name,
    version: description.version.toString(),
    headers,
    bytes: await pack(files, 'jar'),
    files: [...files.keys()].sort(),
    inputs: [
      ...[...members.values()].flatMap(({ inputs }) => inputs),
      ...configurations.map((each) => path.join(conf, each)),
    ],
  };
}
