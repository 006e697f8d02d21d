import type { IncomingMessage, ServerResponse } from 'node:http';
import type { Duplex } from 'node:stream';
import type { Place } from './routes.js';

/** A request that was not answered at once, or a connection that was upgraded. */
export interface Exchange {
  /** The filters and the handler that it goes through. */
  readonly places: readonly Place[];
  /** For a WebSocket or an event stream, which never drains: ends it. */
  readonly interrupt?: () => void;
  /** Absent for an upgraded connection. */
  readonly response?: ServerResponse;
}

/** The exchanges in flight. They are kept by connection, since a pipelined response is not told of its close. */
export class Traffic {
  readonly #connections = new Map<Duplex, Set<Exchange>>();
  readonly #watchers = new Set<() => void>();

  addRequest(request: IncomingMessage, response: ServerResponse, places: readonly Place[]): void {
    const isStream = request.headers.accept === 'text/event-stream';
    const exchange = { places, response, interrupt: isStream ? () => response.destroy() : undefined };
    const exchanges = this.#exchangesOf(request.socket)?.add(exchange);
    response.on('close', () => {
      exchanges?.delete(exchange);
      this.#changed();
    });
  }

  addUpgrade(socket: Duplex, places: readonly Place[]): void {
    // What the handler has written, such as a closing frame, is sent first.
    const interrupt = (): void => void socket.end(() => socket.destroy());
    this.#exchangesOf(socket)?.add({ places, interrupt });
  }

  /** Ends the lasting connections that `place` serves, so that their clients connect to its successor. */
  interrupt(place: Place): void {
    for (const { places, interrupt } of this.#all()) if (places.at(-1) === place) interrupt?.();
  }

  /** Waits for the requests that go through such places. Gives the responses still open at the limit. */
  async drain(concerns: (place: Place) => boolean, milliseconds: number): Promise<ServerResponse[]> {
    const isDue = ({ places, interrupt }: Exchange): boolean => !interrupt && places.some(concerns);
    const due = [...this.#connections].flatMap(([socket, exchanges]) =>
      [...exchanges].filter(isDue).map((exchange) => ({ socket, exchange })),
    );
    if (due.length === 0) return [];
    const isOpen = ({ socket, exchange }: (typeof due)[number]): boolean =>
      this.#connections.get(socket)?.has(exchange) ?? false;
    await new Promise<void>((resolve) => {
      const finish = (): void => {
        clearTimeout(timer);
        this.#watchers.delete(watch);
        resolve();
      };
      const watch = (): void => {
        while (due.length > 0 && !isOpen(due.at(-1)!)) due.pop();
        if (due.length === 0) finish();
      };
      const timer = setTimeout(finish, milliseconds);
      this.#watchers.add(watch);
    });
    return due.filter(isOpen).map(({ exchange }) => exchange.response!);
  }

  *#all(): Iterable<Exchange> {
    for (const exchanges of this.#connections.values()) yield* exchanges;
  }

  #exchangesOf(socket: Duplex): Set<Exchange> | undefined {
    if (!socket.destroyed && !this.#connections.has(socket)) {
      this.#connections.set(socket, new Set());
      socket.once('close', this.#forgetter(socket));
    }
    return this.#connections.get(socket);
  }

  #forgetter(socket: Duplex): () => void {
    return () => {
      this.#connections.delete(socket);
      this.#changed();
    };
  }

  #changed(): void {
    for (const watch of this.#watchers) watch();
  }
}
