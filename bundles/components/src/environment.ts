import type { BundleContext } from 'keelson';
import type { KernelContexts } from 'keelson/api';
import type { TimeLimit } from '../../shared/time-limit.js';
import type { Pools } from './pools.js';
import type { Providers } from './providers.js';
import type { Sources } from './sources.js';

/** What the components of all bundles share. */
export interface Shared {
  readonly kernel: KernelContexts;
  readonly limit: TimeLimit;
  readonly providers: Providers;
  readonly sources: Sources;
  nextId(): number;
}

/** What the components of one bundle share. */
export interface Environment extends Shared {
  /** That bundle's context: services are got and registered in its name. */
  readonly context: BundleContext;
  readonly pools: Pools;
  isClosing: boolean;
  setEnabled(name: string, isEnabled: boolean): Promise<void>;
}
