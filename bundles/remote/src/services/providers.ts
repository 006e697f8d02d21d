import type { Endpoint } from '../announcement.js';

export interface Provider {
  readonly instance: string;
  /** The runtime's name. */
  readonly runtime: string;
  readonly endpoint: Endpoint;
  /** It did not take a call, and is not asked again before this time. */
  restsUntil: number;
}

/** Those who provide one imported service. They get its calls in turn. */
export class Providers {
  all: readonly Provider[] = [];
  /** Takes the calls, once an upgrade has merged this service into another. */
  successor: Providers | undefined;
  #turn = Math.floor(Math.random() * 1024);

  get current(): Providers {
    return this.successor?.current ?? this;
  }

  has(method: string): boolean {
    return this.all.some(({ endpoint }) => endpoint.methods.includes(method));
  }

  next(method: string, now: number): Provider | undefined {
    for (let tries = this.all.length; tries > 0; tries--) {
      this.#turn = (this.#turn + 1) % this.all.length;
      const provider = this.all[this.#turn]!;
      if (provider.restsUntil <= now && provider.endpoint.methods.includes(method)) return provider;
    }
    return undefined;
  }
}
