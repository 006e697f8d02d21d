import { KeelsonError } from 'keelson';
import type { StatusVariable } from 'keelson/api';
import { Counter, Gauge, Registry } from 'prom-client';
import type { Monitorables } from './monitorables.js';

const UP = 'keelson_monitorable_up';

/** All status variables in Prometheus's text format. A monitorable that fails costs only its own. */
export async function renderMetrics(
  monitorables: Monitorables,
  onOutcome: (id: string, failure?: { error: unknown }) => void,
): Promise<{ type: string; text: string }> {
  const registry = new Registry();
  const help = 'Whether a monitorable gave its status variables';
  const up = new Gauge({ name: UP, help, labelNames: ['monitorable'], registers: [registry] });
  const { names } = monitorables;
  const readings = await Promise.allSettled(names.map((id) => monitorables.variablesOf(id)));
  for (const [index, reading] of readings.entries()) {
    const monitorable = names[index]!;
    try {
      if (reading.status === 'rejected') throw reading.reason;
      for (const [name, variables] of byMetric(monitorable, reading.value))
        addMetric(registry, name, variables);
      up.set({ monitorable }, 1);
      onOutcome(monitorable);
    } catch (error) {
      up.set({ monitorable }, 0);
      onOutcome(monitorable, { error });
    }
  }
  return { type: registry.contentType, text: await registry.metrics() };
}

function byMetric(monitorable: string, variables: readonly StatusVariable[]): Map<string, StatusVariable[]> {
  const metrics = new Map<string, StatusVariable[]>();
  for (const variable of variables) {
    const name = identifier(`${monitorable}_${variable.id}`);
    if (metrics.has(name)) metrics.get(name)!.push(variable);
    else metrics.set(name, [variable]);
  }
  return metrics;
}

function addMetric(registry: Registry, name: string, variables: readonly StatusVariable[]): void {
  if (registry.getSingleMetric(name)) {
    throw new KeelsonError(
      'STATUS_VARIABLE_INVALID',
      `Another monitorable has the metric ${name}. Rename one.`,
    );
  }
  const samples = variables.map(({ value, labels }) => {
    // A sample is a number, so text becomes a label.
    const pairs = Object.entries(typeof value === 'string' ? { ...labels, value } : { ...labels });
    return {
      labels: Object.fromEntries(pairs.map(([key, text]) => [identifier(key), String(text)])),
      value: typeof value === 'string' ? 1 : Number(value),
    };
  });
  const [{ id, kind, description }] = variables as [StatusVariable];
  const labelNames = [...new Set(samples.flatMap(({ labels }) => Object.keys(labels)))];
  const options = { name, help: String(description ?? id), labelNames, registers: [registry] };
  const metric = kind === 'counter' ? new Counter(options) : new Gauge(options);
  for (const { labels, value } of samples) {
    if (metric instanceof Counter) metric.inc(labels, value);
    else metric.set(labels, value);
  }
}

/** Prometheus keeps names that start with two underscores for itself. */
function identifier(text: string): string {
  const name = text.replace(/\W/g, '_').replace(/^_+/, '');
  return /^[a-z]/i.test(name) ? name : `_${name}`;
}
