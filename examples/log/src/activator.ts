import type { BundleContext } from 'keelson';
import { LogServiceTracker } from 'keelson/api';

export function start(context: BundleContext): void {
  const log = new LogServiceTracker(context);
  log.debug('Checking the moorings');
  log.info('Casting off');
  log.warn('Running without a chart', new Error('The chart is out of date'));
  context.own(() => log.info('Back in port'));
}
