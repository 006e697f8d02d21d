import type { Service, ServiceClient } from './service.js';

/** A bundle needs the permission for each of a service's names, unless the service is its own. */
export function isPermitted(client: ServiceClient, service: Service): boolean {
  return !client.mayGet || service.owner === client || service.names.every(client.mayGet);
}

/**
 * Whether a bundle has each of a service's packages from the same exporter as the service's provider.
 * Where either lacks the package there is nothing to disagree about.
 */
export function isConsistent(client: ServiceClient, service: Service): boolean {
  const { view } = client;
  if (service.consistentView === view) return true;
  const { owner, packages } = service;
  if (!owner || owner === client) return true;
  for (const packageName of packages) {
    const clientSources = client.packageSources(packageName);
    if (clientSources.length === 0) continue;
    const ownerSources = owner.packageSources(packageName);
    if (ownerSources.length > 0 && !ownerSources.some((source) => clientSources.includes(source)))
      return false;
  }
  service.consistentView = view;
  return true;
}
