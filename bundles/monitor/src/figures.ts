import { performance } from 'node:perf_hooks';
import type { BundleContext, BundleState } from 'keelson';
import { Monitorable, type StatusVariable } from 'keelson/api';

const STATES: readonly BundleState[] = ['INSTALLED', 'RESOLVED', 'STARTING', 'ACTIVE', 'STOPPING'];

/** Publishes the runtime's own figures. Nothing is sampled between two readings. */
export function registerFigures(context: BundleContext): void {
  const counts = { errors: 0, warnings: 0, updates: 0 };
  context.addFrameworkListener(({ type }) => {
    if (type === 'ERROR') counts.errors++;
    if (type === 'WARNING') counts.warnings++;
  });
  context.addBundleListener(({ type }) => {
    if (type === 'UPDATED') counts.updates++;
  });

  const frameworkFigures = (): StatusVariable[] => {
    const bundles = context.getBundles();
    const services = context.getServiceReferences(undefined, undefined, { all: true });
    return [
      ...STATES.map((state) => ({
        ...gauge('bundles', bundles.filter((bundle) => bundle.state === state).length, 'Bundles by state'),
        labels: { state },
      })),
      ...bundles.map(({ id, symbolicName, version, state }) => ({
        ...gauge('bundle_active', state === 'ACTIVE', 'Whether a bundle is active'),
        labels: { bundle: symbolicName, version: version.toString(), id: String(id) },
      })),
      gauge('services', services.length, 'Registered services'),
      counter('errors_total', counts.errors, 'ERROR events of the framework'),
      counter('warnings_total', counts.warnings, 'WARNING events of the framework'),
      counter('bundle_updates_total', counts.updates, "Changes of a bundle's revision, rollbacks included"),
    ];
  };
  const sources = { keelson: frameworkFigures, process: processFigures, nodejs: nodeFigures };
  for (const [pid, getStatusVariables] of Object.entries(sources))
    context.registerService(Monitorable, { getStatusVariables }, { 'service.pid': pid });
}

// These two use the names that Prometheus's clients do, so that existing dashboards work.
function processFigures(): StatusVariable[] {
  const { user, system } = process.cpuUsage();
  return [
    counter('cpu_seconds_total', (user + system) / 1e6, 'User and system CPU time'),
    gauge('resident_memory_bytes', process.memoryUsage.rss(), 'Resident memory'),
    gauge(
      'start_time_seconds',
      Math.round(performance.timeOrigin / 1000),
      'The start, in seconds since the epoch',
    ),
  ];
}

function nodeFigures(): StatusVariable[] {
  const { heapUsed, heapTotal, external } = process.memoryUsage();
  const { active } = performance.eventLoopUtilization();
  return [
    gauge('heap_size_used_bytes', heapUsed, 'Heap in use'),
    gauge('heap_size_total_bytes', heapTotal, 'Heap reserved'),
    gauge('external_memory_bytes', external, 'Memory outside the heap'),
    counter(
      'eventloop_active_seconds_total',
      Math.max(0, active) / 1000,
      'Time that the event loop was busy',
    ),
  ];
}

function gauge(id: string, value: number | boolean, description: string): StatusVariable {
  return { id, value, description };
}

function counter(id: string, value: number, description: string): StatusVariable {
  return { id, value, description, kind: 'counter' };
}
