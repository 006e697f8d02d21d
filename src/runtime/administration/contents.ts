import type { PartRow } from '../../api/administration.js';
import { ServiceComponentRuntime } from '../../api/components.js';
import { Bean } from '../../beans/wiring/bean.js';
import { InstalledBundle } from '../../framework/bundle.js';
import { displayLocation } from '../../framework/bundle-table.js';
import { explainBundle } from '../../framework/explain.js';
import type { Explanation } from '../../kernel/explain.js';
import { summaryOf } from './bundles.js';
import { using, type Parts } from './parts.js';

/** Each explanation walks all that its bean waits for, so in a long chain their cost is the square. */
const MAX_EXPLAINED = 200;
const MAX_REASONS = 20;

/** What a bean lacks for several of its states is one reason. */
export function reasonKey(text: string): string {
  return text.replace(/, to enter \w+, /, ' ');
}

/** What it waits for itself, and then the root causes. */
function reasonsOf({ waits, rootCauses }: Explanation): string {
  const own = waits.filter(({ context }) => context === waits[0]!.context);
  const texts = [...own, ...rootCauses].slice(0, MAX_REASONS).map(({ text }) => text);
  return texts
    .filter((text, index) => texts.findIndex((one) => reasonKey(one) === reasonKey(text)) === index)
    .join('\n');
}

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
        ? reasonsOf(controller.explain([context]))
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

/** The deployed files and URLs. What is wrong with a bundle's own content is told with its beans and components. */
export function listDeployments({ core, deployer: { deployments } }: Parts): PartRow[] {
  return deployments.all().flatMap((deployment) => {
    if (deployment.bundle) return [];
    const { name, state, stage, problem } = deployments.statusOf(deployment);
    const record = core.table.get(name);
    const isUnresolved = state === 'DEPLOYING' && record?.state === 'INSTALLED';
    return {
      name: displayLocation(name),
      bundle: record && summaryOf(record.bundle),
      state,
      detail: stage,
      problem: isUnresolved ? explainBundle(core, record).text : problem,
    };
  });
}
