import { Appliance, Sensor } from 'home.api';
import { ServiceTracker, type BundleContext } from 'keelson';
import { Job, LogServiceTracker, ManagedService, ObjectClassDefinition } from 'keelson/api';

const PID = 'home.heating';
const DEFAULT_TARGET = 20;

export function start(context: BundleContext): void {
  const log = new LogServiceTracker(context);
  const sensors = new ServiceTracker(context, Sensor);
  sensors.open();
  const heating = { name: 'Heating', status: 'off' };
  let target = DEFAULT_TARGET;

  function regulate(): void {
    const isCold = sensors.getServices().some((sensor) => sensor.read() < target);
    const status = `${isCold ? 'on' : 'off'}, set to ${target} °C`;
    if (status !== heating.status) log.info(`The heating is ${status}.`);
    heating.status = status;
  }

  context.registerService(Appliance, heating);
  context.registerService(Job, regulate, { cron: '*/2 * * * * *', 'cron.name': 'thermostat' });
  context.registerService(ObjectClassDefinition, {
    pid: PID,
    name: 'Heating',
    attributes: {
      target: { type: 'number', name: 'Target temperature', default: DEFAULT_TARGET, min: 5, max: 30 },
    },
  });
  context.registerService(
    ManagedService,
    {
      updated(properties) {
        target = Number(properties?.target ?? DEFAULT_TARGET);
        regulate();
      },
    },
    { 'service.pid': PID },
  );
}
