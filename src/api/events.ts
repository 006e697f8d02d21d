import { defineService } from '../model/service-key.js';

export interface TopicEvent {
  /** Such as `shop/order/placed`. */
  readonly topic: string;
  /** A frozen, shallow copy of what was published. */
  readonly properties: Readonly<Record<string, unknown>>;
}

export const EventAdmin = defineService<EventAdmin>('org.osgi.service.event.EventAdmin');

export interface EventAdmin {
  /** Returns at once. Each handler gets posted events in order. False if a full queue refused this one. */
  post(topic: string, properties?: Readonly<Record<string, unknown>>): boolean;
  /** Calls the handlers, best ranked first, and resolves when each has finished, failed or run out of time. */
  send(topic: string, properties?: Readonly<Record<string, unknown>>): Promise<void>;
}

/** Registered with `event.topics` (`a/b`, `a/*` or `*`; one or several), and optionally `event.filter`. */
export const EventHandler = defineService<EventHandler>('org.osgi.service.event.EventHandler');

export type EventHandler = ((event: TopicEvent) => unknown) | { handleEvent(event: TopicEvent): unknown };
