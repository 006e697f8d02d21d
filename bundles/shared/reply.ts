import { STATUS_CODES, type OutgoingHttpHeaders, type ServerResponse } from 'node:http';

/** Ends a response with a body that is neither cached nor taken for another type. */
export function reply(
  response: ServerResponse,
  status: number,
  type: string,
  body: string,
  headers?: OutgoingHttpHeaders,
): void {
  response.writeHead(status, STATUS_CODES[status], {
    'Content-Type': type,
    'Content-Length': Buffer.byteLength(body),
    'Cache-Control': 'no-store',
    'X-Content-Type-Options': 'nosniff',
    ...headers,
  });
  response.end(body);
}

export function replyJson(response: ServerResponse, status: number, value: unknown): void {
  reply(response, status, 'application/json; charset=utf-8', JSON.stringify(value));
}

/** The status in words, and `advice` after it. */
export function replyStatus(
  response: ServerResponse,
  status: number,
  advice?: string,
  headers?: OutgoingHttpHeaders,
): void {
  const text = advice === undefined ? STATUS_CODES[status] : `${STATUS_CODES[status]}. ${advice}`;
  reply(response, status, 'text/plain; charset=utf-8', `${text}\n`, headers);
}
