import { defineService } from '../model/service-key.js';

type RemoteMethod<Method> = Method extends (...args: infer Args) => infer Result
  ? (...args: Args) => Promise<Awaited<Result>>
  : never;

/** A service as another runtime sees it: only its methods, and each of them async. */
export type Remote<T> = T extends (...args: never[]) => unknown
  ? RemoteMethod<T>
  : {
      readonly [
        Name in keyof T as Name extends `_${string}` | symbol
          ? never
          : NonNullable<T[Name]> extends (...args: never[]) => unknown
            ? Name
            : never
      ]: RemoteMethod<T[Name]>;
    };

export interface CallOptions {
  /** Milliseconds for each call. */
  readonly timeout?: number | undefined;
  readonly signal?: AbortSignal | undefined;
}

/** A view of an imported service whose calls have these options. A local service is returned as it is. */
export function withCallOptions<Service extends object>(service: Service, options: CallOptions): Service {
  const derive: unknown = Reflect.get(service, Symbol.for('keelson.remote.withCallOptions'));
  return typeof derive === 'function' ? (derive(options) as Service) : service;
}

/** The runtimes that share a broker and a namespace. Registered once `keelson.remote.nats.url` is set. */
export const Fleet = defineService<Fleet>('keelson.remote.Fleet');

export interface Fleet {
  /** Stores a deployment package as the wanted version. It resolves as the rollout begins. */
  deploy(archive: Uint8Array): Promise<Rollout>;
  status(): Promise<FleetStatus>;
}

export interface FleetStatus {
  readonly namespace: string;
  /** Those that run, and those that took part in a present rollout. */
  readonly runtimes: readonly FleetRuntime[];
  /** The last of each package. */
  readonly rollouts: readonly Rollout[];
}

export interface FleetRuntime {
  readonly name: string;
  readonly up: boolean;
  /** Whether it opted in to rollouts. */
  readonly member: boolean;
  /** How many services it exports. */
  readonly exports: number;
  /** The deployment packages that it has, if it is up. */
  readonly packages: readonly { readonly name: string; readonly version: string }[];
}

export interface Rollout {
  readonly id: string;
  readonly name: string;
  readonly version: string;
  /** `complete` once every member that is up has applied it; `waiting` while there is none to do so. */
  readonly state: 'waiting' | 'rolling' | 'complete' | 'halted';
  readonly steps: readonly RolloutStep[];
}

export interface RolloutStep {
  readonly runtime: string;
  /** `lost`: the runtime went away while it was applying the package. */
  readonly state: 'pending' | 'applying' | 'applied' | 'failed' | 'lost';
  readonly error?: string | undefined;
}
