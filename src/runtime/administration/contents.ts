import type { PartRow } from '../../api/administration.js';
import { ServiceComponentRuntime } from '../../api/components.js';
import { Bean } from '../../beans/wiring/bean.js';
import { InstalledBundle } from '../../framework/bundle.js';
import { displayLocation } from '../../framework/bundle-table.js';
import { summaryOf } from './bundles.js';
import { using, type Parts } from './parts.js';

/** Each explanation walks all that its bean waits for, so in a long chain their cost is the square. */
const MAX_EXPLAINED = 200;

export function listComponents({ framework }: Parts): Promise<PartRow[]> {
  return using(framework.context, ServiceComponentRuntime, 'keelson.components', (runtime) =>
    runtime.getComponents().map(({ name, bundle, state, properties, problem }) => ({
      name,
      bundle: summaryOf(bundle),
      state,
      detail: [(properties['service.pid'] ?? []) as string | string[]].flat().join(', '),
      problem,
    })),
  );
}

export function listBeans({ core: { controller } }: Parts): PartRow[] {
  let explained = 0;
  return controller.contexts().flatMap((context) => {
    const { target, owner, state } = context;
    if (!(target instanceof Bean)) return [];
    const explain = (): string =>
      explained++ < MAX_EXPLAINED
        ? controller.explain([context]).text
        : `It has not reached ${context.requiredState}. Its bundle's explanation says why.`;
    const { class: type } = target.metadata;
    return {
      name: context.name!,
      bundle: owner instanceof InstalledBundle ? summaryOf(owner) : undefined,
      state,
      detail: typeof type === 'string' ? type : (target.type?.name ?? ''),
      problem: context.incomplete ? explain() : undefined,
    };
  });
}

/** The deployed files and URLs. A bundle's own content is listed only while something is wrong with it. */
export function listDeployments({ core, deployer: { deployments } }: Parts): PartRow[] {
  return deployments.all().flatMap((deployment) => {
    const { name, bundle: contentOf, state, stage, problem } = deployments.statusOf(deployment);
    if (contentOf && problem === undefined) return [];
    const bundle = contentOf ?? core.table.get(name)?.bundle;
    return {
      name: displayLocation(name),
      bundle: bundle && summaryOf(bundle),
      state,
      detail: stage,
      problem,
    };
  });
}
