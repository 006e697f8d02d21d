import type { ServiceProperties } from 'keelson';
import type { FleetRuntime } from 'keelson/api';
import { decode, encode } from './codec.js';

/** The version of announcements and of the calls between those who read them. */
const FORMAT = 1;

/** One runtime's offer of a service. */
export interface Endpoint {
  /** Never used twice by one instance. */
  readonly id: number;
  /** The id of the first endpoint in the line that this one continues, across upgrades of its bundle. */
  readonly origin: number;
  /** Endpoints with one key are providers of one service. */
  readonly key: string;
  readonly interfaces: readonly string[];
  /** The empty name stands for a service that is itself a function. */
  readonly methods: readonly string[];
  readonly properties: ServiceProperties;
}

export interface Announcement {
  readonly name: string;
  readonly home: string;
  readonly lifetime: number;
  readonly isMember: boolean;
  readonly packages: FleetRuntime['packages'];
  readonly endpoints: readonly Endpoint[];
}

export function writeAnnouncement(announcement: Announcement): Uint8Array {
  return encode([FORMAT, announcement], "The runtime's announcement");
}

export function readAnnouncement(bytes: Uint8Array): Announcement {
  const [format, content] = decode(bytes);
  if (format !== FORMAT)
    throw new Error(`its format is not ${FORMAT}. Upgrade the older of the two runtimes.`);
  const { name, home, lifetime, packages, endpoints } = Object(content) as Announcement;
  const isValid =
    areTexts([name, home]) &&
    Number.isFinite(lifetime) &&
    isListOf(packages, (each) => areTexts([each.name, each.version])) &&
    isListOf(endpoints, isEndpoint);
  if (isValid) return content as Announcement;
  throw new Error('it is damaged.');
}

function isEndpoint({ id, origin, key, interfaces, methods, properties }: Endpoint): boolean {
  return (
    [id, origin].every(Number.isInteger) &&
    [[key], interfaces, methods].every(areTexts) &&
    Object(properties) === properties
  );
}

export function isListOf<T>(list: readonly T[], check: (item: T) => boolean): boolean {
  return Array.isArray(list) && list.every((item: T) => item !== null && item !== undefined && check(item));
}

export function areTexts(list: readonly unknown[]): boolean {
  return isListOf(list, (item) => typeof item === 'string');
}
