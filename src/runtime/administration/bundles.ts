import type { BundleSelector, BundleSummary } from '../../api/administration.js';
import type { Bundle, BundleContext } from '../../model/contract.js';
import { KeelsonError, quote } from '../../model/errors.js';
import { didYouMean } from '../../model/suggest.js';

export function summaryOf({ id, symbolicName, version, state }: Bundle): BundleSummary {
  return { id, symbolicName, version: version.toString(), state };
}

export function selectBundle(context: BundleContext, selector: BundleSelector): Bundle {
  const text = String(selector);
  const byId = /^\d+$/.test(text) ? context.getBundle(Number(text)) : undefined;
  if (byId) return byId;
  const bundles = context.getBundles();
  const [only, ...more] = bundles.filter(
    ({ symbolicName, version }) => text === symbolicName || text === `${symbolicName}@${version.toString()}`,
  );
  if (!only) {
    const suggestion = didYouMean(
      text,
      bundles.map(({ symbolicName }) => symbolicName),
    );
    throw new KeelsonError('BUNDLE_NOT_FOUND', `There is no bundle ${quote(text)}.${suggestion}`);
  }
  if (more.length === 0) return only;
  throw new KeelsonError(
    'BUNDLE_AMBIGUOUS',
    `Several bundles have that name: ${[only, ...more].join(', ')}. Give an id, or name@version.`,
  );
}
