import { Appliance, Sensor } from 'home.api';
import { format, version } from 'home.units';
import { ServiceTracker, type BundleContext } from 'keelson';
import { HttpHandler, LogServiceTracker } from 'keelson/api';
import { page } from './page.js';

export function start(context: BundleContext): void {
  const log = new LogServiceTracker(context);
  const sensors = new ServiceTracker(context, Sensor, {
    addingService(reference) {
      const sensor = context.getService(reference);
      if (sensor)
        log.info(`Found ${sensor.name}: ${format(sensor.read(), '°C')}, with home.units ${version}.`);
      return sensor;
    },
    removedService(reference, sensor) {
      context.ungetService(reference);
      log.info(`Lost ${sensor.name}.`);
    },
  });
  sensors.open();
  if (sensors.size === 0) log.info('Waiting for a sensor.');
  const appliances = new ServiceTracker(context, Appliance);
  appliances.open();

  context.registerService(
    HttpHandler,
    (_request, response) => {
      const tiles = [
        ...sensors
          .getServices()
          .map((sensor) => ({ name: sensor.name, status: format(sensor.read(), '°C') })),
        ...appliances.getServices(),
      ];
      response.setHeader('content-type', 'text/html; charset=utf-8').end(page(tiles));
    },
    { 'http.path': '/home' },
  );
}
