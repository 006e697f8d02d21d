import { KeelsonError, quote } from '../model/errors.js';
import { type Deployable, type Deployment, metadataOf } from './deployment.js';
import type { DeployOptions, Kernel } from './kernel.js';
import { expandDeployment } from './metadata/expand.js';
import { isRecord } from './metadata/replace.js';
import { type BeanMetadata, compact } from './metadata/types.js';
import { mapValues } from './metadata/walk.js';

export interface ComponentFactoryOptions extends DeployOptions {
  /** Default: `base@part#id`. */
  nameBuilder?: (base: string, part: string, id: number) => string;
}

/** Amends a copy of one part, or returns another in its place. Names are still the template's. */
export type ComponentVisitor = (
  part: BeanMetadata,
  group: { base: string; id: number },
) => BeanMetadata | void;

export interface Components<T = unknown> {
  readonly id: number;
  readonly names: readonly string[];
  /** The template's first bean. */
  readonly context: T;
}

/** Makes managed groups of beans from a template, whose parts refer to each other by their own names. */
export class ComponentFactory<T = unknown> {
  readonly #kernel: Kernel;
  readonly #template: Deployable;
  readonly #options: ComponentFactoryOptions;
  readonly #groups = new Map<number, Deployment>();
  #lastId = 0;

  constructor(kernel: Kernel, template: Deployable, options: ComponentFactoryOptions = {}) {
    this.#kernel = kernel;
    this.#template = metadataOf(template, options.file);
    this.#options = options;
  }

  /** Unless the option `validate` is false, a group that cannot be installed whole is refused. */
  async createComponents(base: string, visitor?: ComponentVisitor): Promise<Components<T>> {
    const id = ++this.#lastId;
    const { nameBuilder = defaultName, validate = true } = this.#options;
    const template = metadataOf(this.#template, undefined);
    const beans = template.beans.map((part) => {
      const copy = copyOf(part);
      return visitor?.(copy, { base, id }) ?? copy;
    });
    const parts = expandDeployment({ ...template, beans });
    const own = new Set([
      ...parts.flatMap(({ name, aliases = [] }) => [name, ...aliases]),
      ...(template.aliases ?? []).map(({ alias }) => alias),
    ]);
    const rename = (name: string): string => (own.has(name) ? nameBuilder(base, name, id) : name);
    const adapt = (found: BeanMetadata): BeanMetadata => {
      for (const alias of found.aliases ?? []) own.add(alias);
      return renamed(found, rename);
    };
    const group = {
      name: `${base}#${id}`,
      beans: parts.map((part) => renamed(part, rename)),
      aliases: template.aliases?.map((item) => ({
        ...item,
        name: rename(item.name),
        alias: rename(item.alias),
      })),
    };
    const deployment = await this.#kernel.deploy(group, { ...this.#options, validate, adapt });
    this.#groups.set(id, deployment);
    return { id, names: deployment.beans, context: this.#kernel.getBean(rename(beans[0]?.name ?? '')) as T };
  }

  async destroyComponents(group: number | { readonly id: number }): Promise<void> {
    const id = typeof group === 'number' ? group : group.id;
    const deployment = this.#groups.get(id);
    if (!deployment)
      throw new KeelsonError('ARGUMENT_INVALID', `This factory has no group ${quote(String(id))}.`);
    this.#groups.delete(id);
    await deployment.undeploy();
  }

  /** Destroys every group, the latest first. As a bean's life-cycle method, it ties the groups to the factory. */
  async destroy(): Promise<void> {
    for (const id of [...this.#groups.keys()].reverse()) await this.destroyComponents(id);
  }
}

/** Copies metadata, but not the users' objects in it. */
function copyOf<T>(item: T): T {
  if (Array.isArray(item)) return item.map(copyOf) as T;
  if (!isRecord(item)) return item;
  if (item.kind === 'literal') return { ...item };
  return Object.fromEntries(Object.entries(item).map(([key, inner]) => [key, copyOf(inner)])) as T;
}

function defaultName(base: string, part: string, id: number): string {
  return `${base}@${part}#${id}`;
}

function renamed(part: BeanMetadata, rename: (name: string) => string): BeanMetadata {
  const refer = <T extends { bean?: string }>(item: T): T =>
    item.bean === undefined ? item : { ...item, bean: rename(item.bean) };
  const bean = mapValues(part, (value) =>
    value.kind === 'inject' || value.kind === 'value-factory' ? refer(value) : value,
  );
  return compact({
    ...bean,
    installs: bean.installs?.map(refer),
    uninstalls: bean.uninstalls?.map(refer),
    name: part.name && rename(part.name),
    aliases: part.aliases?.map(rename),
    depends: part.depends?.map(refer),
    demands: part.demands?.map((item) => ({ ...item, demand: rename(item.demand) })),
    lazy: part.lazy && refer(part.lazy),
  });
}
