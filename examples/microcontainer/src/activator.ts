import { ServiceTracker, type BundleContext } from 'keelson';
import { MBeanServer, MicrocontainerService } from 'keelson/api';

class Echo {
  #calls = 0;

  get calls(): number {
    return this.#calls;
  }

  echo(message: string): string {
    this.#calls++;
    return message;
  }
}

export function start(context: BundleContext): void {
  const microcontainer = context.getService(context.getServiceReference(MicrocontainerService)!)!;
  const bean = new Echo();
  // The MBean server comes and goes with the management bundle, so register each time that there is one.
  new ServiceTracker(context, MBeanServer, {
    addingService: () => microcontainer.getMBeanServer()?.registerMBean('example:service=Echo', bean),
    removedService: (_reference, unregister) => unregister(),
  }).open();
}
