import { describeBundle } from '../../build/model/description.js';
import { Resolver } from '../../build/resolver/resolver.js';

/** A resolver with no framework around it. Bundles are numbered from 1. */
export function testResolver(options) {
  const resolver = new Resolver(options);
  const resources = [];
  const install = (headers) => {
    const resource = { id: resources.length + 1, description: describeBundle(headers) };
    resources.push(resource);
    resolver.add(resource);
    return resource;
  };
  return {
    resolver,
    resources,
    install,
    /** Installs `name` or `name@version`; the name may have directives. */
    add(identity, headers = {}) {
      const [name, version = '1.0.0'] = identity.split('@');
      return install({ 'Bundle-SymbolicName': name, 'Bundle-Version': version, ...headers });
    },
    async resolve(targets = resources) {
      const resolution = await resolver.resolve(targets);
      resolver.commit(resolution.wirings);
      return resolution;
    },
    wirings: () => resources.flatMap((resource) => resolver.wiringOf(resource) ?? []),
    /** The ids of its providers; nothing if it is not resolved. */
    providers: (resource) => resolver.wiringOf(resource)?.wires.map(({ provider }) => provider.id),
  };
}
