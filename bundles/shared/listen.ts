import { once } from 'node:events';
import type { AddressInfo, Server } from 'node:net';
import { KeelsonError } from 'keelson';

export interface Endpoint {
  readonly host: string;
  readonly port: number;
}

/** Gives the port that was taken. `settings` names the properties that an error advises to change. */
export async function listen(
  server: Server,
  { host, port }: Endpoint,
  what: string,
  settings: { readonly host: string; readonly port: string },
): Promise<number> {
  try {
    await once(server.listen(port, host), 'listening');
    return (server.address() as AddressInfo).port;
  } catch (cause) {
    const { code, message } = cause as NodeJS.ErrnoException;
    const subject = `${what} cannot listen on ${host}, port ${port}`;
    if (code === 'EADDRINUSE') {
      const advice = `Stop the program that has it, or choose another with -D ${settings.port}=<port>; 0 picks a free one.`;
      throw new KeelsonError('PORT_IN_USE', `${subject}: the port is already in use. ${advice}`, { cause });
    }
    const advice = `Check ${settings.host} and ${settings.port}.`;
    throw new KeelsonError('LISTEN_FAILED', `${subject}: ${message}. ${advice}`, { cause });
  }
}
