import { packageOfService } from '../model/service-key.js';
import type { Service, ServiceClient } from './service.js';

/**
 * Whether a bundle has each of a service's packages from the same exporter as the service's provider.
 * Where either lacks the package there is nothing to disagree about.
 */
export function isConsistent(client: ServiceClient, { owner, names }: Service): boolean {
  if (!owner || owner === client) return true;
  return names.every((name) => {
    const packageName = packageOfService(name);
    if (packageName === undefined) return true;
    const clientSources = client.packageSources(packageName);
    if (clientSources.length === 0) return true;
    const ownerSources = owner.packageSources(packageName);
    return ownerSources.length === 0 || ownerSources.some((source) => clientSources.includes(source));
  });
}
