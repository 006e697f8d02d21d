import type { BundleContext } from 'keelson';
import { MonitorAdmin, MonitorListener } from 'keelson/api';
import { TimeLimit } from '../../shared/time-limit.js';
import { registerViews } from '../../shared/views.js';
import { registerFigures } from './figures.js';
import { Health, registerBundleCheck } from './health.js';
import { Jobs } from './jobs.js';
import { Monitorables, splitPath } from './monitorables.js';
import { registerRoutes } from './routes.js';

export function start(context: BundleContext): void {
  const limit = new TimeLimit(context, 'keelson.monitor.timeout', 2000);
  const monitorables = new Monitorables(context, limit);
  const health = new Health(context, limit);
  const jobs = new Jobs(context, monitorables);
  registerFigures(context);
  registerBundleCheck(context);
  registerRoutes(context, monitorables, health);

  context.registerService(MonitorListener, { updated: (id, variable) => jobs.updated(id, variable) });
  registerViews(context, MonitorAdmin, (lease) => ({
    getMonitorableNames: () => monitorables.names,
    getStatusVariables: (id) => monitorables.variablesOf(id),
    getStatusVariable: (path) => monitorables.variableAt(path),
    async resetStatusVariable(path) {
      await monitorables.variableAt(path);
      const [id, name] = splitPath(path);
      const resets = monitorables.servicesOf(id).map(async (service) => service.resetStatusVariable?.(name));
      return (await Promise.all(resets)).includes(true);
    },
    switchEvents: (path, on) => jobs.switchEvents(path, on),
    startScheduledJob: (...job) => jobs.startScheduled(lease, ...job),
    startJob: (...job) => jobs.startOnChange(lease, ...job),
    getRunningJobs: () => jobs.running,
    checkHealth: (kind) => health.report(kind),
  }));
}
