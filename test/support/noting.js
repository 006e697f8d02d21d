import { bundleBytes } from './framework.js';

/** A bundle whose activator notes its start and stop. `body` runs first in `start`. */
export function noting(identity, headers = {}, files = {}, body = '') {
  const activator = `
    const note = (context, what) => globalThis[context.getProperty('test.calls')].push(what + ' ${identity}');
    export async function start(context) { ${body}; note(context, 'start'); }
    export function stop(context) { note(context, 'stop'); }`;
  return bundleBytes(identity, headers, { 'activator.js': activator, ...files });
}

export const throwing = (identity, headers, files) =>
  noting(identity, headers, files, 'throw new Error("no luck")');

export const api = (version = '1.0.0') =>
  bundleBytes(
    `api@${version}`,
    { 'Export-Package': `api;version=${version}` },
    { 'api/index.js': `export default '${version}'` },
  );

export const states = ({ context }) =>
  Object.fromEntries(
    context
      .getBundles()
      .slice(1)
      .map((bundle) => [`${bundle.symbolicName}@${bundle.version}`, bundle.state]),
  );
