import type { Administration, BundleSelector, BundleSummary } from '../../api/administration.js';
import type { BatchDeployer } from '../../deployers/main-deployer.js';
import { operate, type Core } from '../../framework/core.js';
import type { Framework } from '../../framework/framework.js';
import { applyChange } from '../../framework/transaction.js';
import type { Bundle } from '../../model/contract.js';
import { selectBundle, summaryOf } from './bundles.js';
import { installSources } from './install.js';

interface Parts {
  readonly core: Core;
  readonly framework: Framework;
  readonly deployer: BatchDeployer;
}

export function createAdministration({ core, framework, deployer }: Parts): Administration {
  const select = (selector: BundleSelector): Bundle => selectBundle(framework.context, selector);
  /** The answer comes once the bundles that waited for the change have started. */
  const settle = (): Promise<void> | undefined => (core.phase === 'running' ? deployer.run() : undefined);
  const change =
    (action: (bundle: Bundle) => Promise<unknown>) =>
    async (selector: BundleSelector): Promise<BundleSummary> => {
      const bundle = select(selector);
      await action(bundle);
      await settle();
      return summaryOf(bundle);
    };
  return {
    list: async () => framework.context.getBundles().map(summaryOf),
    why: async (selector) => framework.explain(select(selector)),
    async which(selector, specifier) {
      const origin = await framework.which(select(selector), specifier);
      return { ...origin, provider: summaryOf(origin.provider) };
    },
    leaks: async () => (await framework.leaks()).map((leak) => ({ ...leak, bundle: summaryOf(leak.bundle) })),
    install: (sources) => installSources(core, deployer, sources),
    start: change((bundle) => bundle.start()),
    stop: change((bundle) => bundle.stop()),
    uninstall: change((bundle) =>
      operate(core, () => applyChange(core, { uninstall: [bundle] }, { tolerate: 'stranding' })),
    ),
    rollback: change((bundle) => bundle.rollback()),
    async update(selector, source, options) {
      const bundle = select(selector);
      const { restarted } = await framework.apply(
        { replace: [[bundle, source]] },
        { dryRun: options?.dryRun === true },
      );
      await settle();
      return { bundle: summaryOf(bundle), restarted: restarted.map(summaryOf) };
    },
  };
}
