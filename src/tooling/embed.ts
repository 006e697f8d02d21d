// Copies installed packages, with what they depend on, into the archive's node_modules.
import { readFileSync } from 'node:fs';
import path from 'node:path';
import { globSync } from 'tinyglobby';
import { importsOf } from '../archive/package-imports.js';
import type { Dependencies } from './dependencies.js';
import { refusal, shown } from './problems.js';
import { fieldOf, installedFolder, readPackage, type Project } from './project.js';

export interface Embedding {
  readonly files: Map<string, Uint8Array>;
  /** The bundle's shared packages that the embedded ones need. */
  readonly used: Set<string>;
  /** Import-Package clauses for their other peer dependencies. */
  readonly peers: string[];
}

interface Copy {
  readonly name: string;
  readonly folder: string;
  /** The names of the packages that it lies in, and its own. */
  readonly trail: readonly string[];
}

const DEEPEST = 24;
const LEFT_OUT = ['node_modules/**', '.git/**', '**/.{npmrc,env,env.*}', '**/*.d.{ts,mts,cts}{,.map}'];

export function embed(project: Project, { embedded, shared }: Dependencies): Embedding {
  const result: Embedding = { files: new Map(), used: new Set(), peers: [] };
  const copies = new Map<string, Copy>();
  const refuse = (name: string, text: string): Error =>
    refusal({ code: 'BUILD_DEPENDENCY', ...project.placeOf(name), text });
  const add = (name: string, folder: string, parents: readonly string[]): void => {
    if (parents.length > DEEPEST) throw refuse(parents[0]!, `versions of ${name} need each other in a ring.`);
    const trail = [...parents, name];
    copies.set(placeOf(trail), { name, folder, trail });
  };

  for (const name of [...embedded].sort()) {
    const folder = installedFolder(name, project.folder);
    if (!folder && Object.hasOwn(fieldOf(project.json, 'optionalDependencies'), name)) continue;
    if (!folder) throw refuse(name, `${name} is to be embedded, but is not installed. Run: npm install`);
    const { main, exports } = readPackage(folder);
    if (/^"[^"]*(?<!\.d)\.[cm]?ts"$/.test(JSON.stringify(exports ?? main ?? ''))) {
      throw refuse(
        name,
        `${name} is TypeScript, so it cannot be embedded. Move it to "devDependencies" to compile it in.`,
      );
    }
    add(name, folder, []);
  }

  // Breadth first, so that a package's own copies are in place before those inside it look for theirs.
  for (const [place, { name: owner, folder, trail }] of copies) {
    const json = readPackage(folder);
    const optional = fieldOf(json, 'optionalDependencies');
    const needed = Object.keys({ ...fieldOf(json, 'dependencies'), ...optional }).sort();
    for (const name of needed.filter((each) => each !== 'keelson')) {
      const found = installedFolder(name, folder);
      if (!found && Object.hasOwn(optional, name)) continue;
      if (!found) throw refuse(trail[0]!, `${owner} needs ${name}, which is not installed. Run: npm install`);
      const nearest = [...trail.keys(), trail.length]
        .map((depth) => copies.get(placeOf([...trail.slice(0, depth), name])))
        .findLast(Boolean);
      if (nearest?.folder === found) continue;
      if (!nearest && shared.has(name) && found === installedFolder(name, project.folder))
        result.used.add(name);
      else add(name, found, nearest || shared.has(name) ? trail : []);
    }
    const { peerDependencies, peerDependenciesMeta } = json;
    const isProvided = (name: string): boolean => {
      if (shared.has(name)) result.used.add(name);
      return shared.has(name) || embedded.has(name) || needed.includes(name) || name === 'keelson';
    };
    const label = shown(path.join(folder, 'package.json'));
    result.peers.push(...importsOf({ peerDependencies, peerDependenciesMeta }, label, isProvided));
    for (const file of globSync('**', { cwd: folder, dot: true, ignore: LEFT_OUT })) {
      result.files.set(`${place}/${file}`, readFileSync(path.join(folder, file)));
    }
  }
  const carried = new Set([...copies.values()].map(({ name }) => name));
  return { ...result, peers: result.peers.filter((clause) => !carried.has(clause.split(';')[0]!)) };
}

function placeOf(trail: readonly string[]): string {
  return trail.map((name) => `node_modules/${name}`).join('/');
}
