import { JetStreamApiCodes, JetStreamApiError } from '@nats-io/jetstream';
import { Kvm, type KV } from '@nats-io/kv';
import { Objm, type ObjectStore } from '@nats-io/obj';
import type { NatsConnection } from '@nats-io/transport-node';
import { readPlan, writePlan, type Plan } from './plan.js';

const KEY = 'plan';

/** The plan and the archives in JetStream, over one connection. Their buckets are made when first needed. */
export class FleetStore {
  readonly #connection: NatsConnection;
  readonly #prefix: string;
  #plans: KV | undefined;

  constructor(connection: NatsConnection, namespace: string) {
    this.#connection = connection;
    this.#prefix = `keelson-${namespace}`;
  }

  async read(): Promise<{ plan: Plan; revision: number }> {
    const entry = await (await this.#bucket()).get(KEY);
    const plan =
      entry?.operation === 'PUT' ? readPlan(entry.string(), `${this.#prefix}-fleet`) : { packages: [] };
    return { plan, revision: entry?.revision ?? 0 };
  }

  /** Writes only if nobody else has since the read, and else begins again. `edit` gives false to write nothing. */
  async change(edit: (plan: Plan) => boolean | void): Promise<Plan | undefined> {
    for (;;) {
      const { plan, revision } = await this.read();
      if (edit(plan) === false) return undefined;
      try {
        await (await this.#bucket()).put(KEY, writePlan(plan), { previousSeq: revision });
        return plan;
      } catch (error) {
        if (!(error instanceof JetStreamApiError && error.code === JetStreamApiCodes.StreamWrongLastSequence))
          throw error;
      }
    }
  }

  /** Ends with the connection. */
  async watch(onChange: () => void): Promise<void> {
    const entries = await (await this.#bucket()).watch({ key: KEY, headers_only: true });
    void this.#connection.closed().then(() => entries.stop());
    for await (const _ of entries) onChange();
  }

  async upload(id: string, archive: Uint8Array): Promise<void> {
    await (await this.#archives()).putBlob({ name: id }, archive);
  }

  /** The client checks the archive's digest. */
  async download(id: string): Promise<Uint8Array | null> {
    const lost = this.#connection.closed().then(() => Promise.reject(new Error('the connection was lost.')));
    return Promise.race([this.#archives().then((archives) => archives.getBlob(id)), lost]);
  }

  async remove(id: string): Promise<void> {
    await (await this.#archives()).delete(id);
  }

  async #bucket(): Promise<KV> {
    // A direct read may come from a replica that lags.
    return (this.#plans ??= await new Kvm(this.#connection).create(`${this.#prefix}-fleet`, {
      allow_direct: false,
    }));
  }

  #archives(): Promise<ObjectStore> {
    return new Objm(this.#connection).create(`${this.#prefix}-packages`);
  }
}
