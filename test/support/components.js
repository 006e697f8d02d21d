import { ConfigurationAdmin, ServiceComponentRuntime } from 'keelson/api';
import { componentBundle, recorder, runtimeWith } from './some-bundles.js';

/** A runtime for components. `traced` makes a class whose life cycle goes to `trace`. */
export async function componentRuntime(t, options) {
  const world = await runtimeWith(t, ['config', 'components'], options);
  const trace = recorder();
  const [scr, admin] = [
    await world.service(ServiceComponentRuntime),
    await world.service(ConfigurationAdmin),
  ];
  let count = 0;
  return Object.assign(world, {
    trace,
    scr,
    admin,
    traced: (name, description, methods) => tracedClass(trace, name, description, methods),
    run: (...classes) => world.start(componentBundle(`app${++count}`, classes)),
    offer: (key, name, properties) => world.context.registerService(key, { name }, properties),
    get: (key, filter) => world.context.getService(world.context.getServiceReferences(key, filter)[0]),
    stateOf: (name) => scr.getComponents().find((status) => status.name === name)?.state,
  });
}

function tracedClass(trace, name, description, methods) {
  class Traced {
    static component = { name, ...description };
    name = name;

    constructor(properties, context) {
      Object.assign(this, { properties, context });
    }

    activate() {
      const { references = [] } = Traced.component;
      const bound = references.flatMap((each) =>
        this.context.locateServices(each.name ?? each.field ?? each.service),
      );
      trace.push([`+${name}`, ...bound.map((service) => service.name)].join(' '));
    }

    deactivate(reason) {
      trace.push(`-${name} ${reason}`);
    }

    add(service) {
      trace.push(`bind ${service.name}`);
    }

    remove(service) {
      trace.push(`unbind ${service.name}`);
    }
  }
  Object.assign(Traced.prototype, methods);
  return Traced;
}
