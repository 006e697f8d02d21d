import type { IncomingMessage, ServerResponse } from 'node:http';
import { isIP } from 'node:net';
import type { Settings } from './settings.js';

const HEADERS = {
  'Content-Security-Policy':
    "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; connect-src 'self'; " +
    "form-action 'self'; base-uri 'none'; frame-ancestors 'none'; require-trusted-types-for 'script'",
  'X-Frame-Options': 'DENY',
  'X-Content-Type-Options': 'nosniff',
  'Referrer-Policy': 'same-origin',
  'Cross-Origin-Resource-Policy': 'same-origin',
  'Cache-Control': 'no-store',
};

export function setSecurityHeaders(response: ServerResponse): void {
  for (const [name, value] of Object.entries(HEADERS)) response.setHeader(name, value);
}

/** Why this client is not served, whoever it logs in as. */
export function refusalOf(
  { socket, headers }: IncomingMessage,
  { remote, hosts }: Settings,
): string | undefined {
  if (!remote && !/^(?:::1$|(?:::ffff:)?127\.)/.test(socket.remoteAddress ?? ''))
    return 'The console serves only its own machine. To allow others, set keelson.console.remote=true.';
  // Another site can point a name of its own at this machine, but never an address.
  const name = /^(?:\[([\da-f:.]+)]|([\w.-]+))(?::\d+)?$/i
    .exec(headers.host ?? '')
    ?.slice(1)
    .join('')
    .toLowerCase();
  if (name !== undefined && (isIP(name) || name === 'localhost' || hosts.has(name))) return undefined;
  return 'The console does not answer to this host name. Add the name to keelson.console.hosts.';
}
