import type { Bundle, BundleContext, ServiceKey } from 'keelson';

export function hasPolicy(context: BundleContext): boolean {
  return Boolean(context.getProperty('keelson.security.policy'));
}

/** Under a policy each bundle gets a view that checks its permissions. With none, all share the plain service. */
export function registerGuarded<Service>(
  context: BundleContext,
  key: ServiceKey<Service>,
  create: (client?: Bundle) => NoInfer<Service>,
): void {
  if (!hasPolicy(context)) context.registerService(key, create());
  else
    context.registerService(key, { getService: (client) => create(client) }, { 'service.scope': 'bundle' });
}
