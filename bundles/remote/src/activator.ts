import type { BundleContext } from 'keelson';

export async function start(context: BundleContext): Promise<void> {
  // Most runtimes have no broker, and load nothing but this file.
  if (context.getProperty('keelson.remote.nats.url')?.trim()) await (await import('./join.js')).join(context);
}
