import { randomBytes, timingSafeEqual } from 'node:crypto';
import { once } from 'node:events';
import { renameSync, rmSync, writeFileSync } from 'node:fs';
import { createServer, type IncomingMessage, type ServerResponse } from 'node:http';
import type { AddressInfo } from 'node:net';
import type { Administration } from '../../api/administration.js';
import { writeError } from '../../archive/errors.js';
import { codeOf, KeelsonError, messageOf, quote } from '../../model/errors.js';
import { controlFile, type ControlAddress } from './address.js';

/**
 * Serves the administration to local users who can read the home, whatever bundles run. `POST /<method>` takes
 * the arguments as a JSON array. The returned function closes it.
 */
export async function openControlChannel(
  home: string,
  administration: Administration,
): Promise<() => Promise<void>> {
  const token = randomBytes(32).toString('base64url');
  const answering = new Set<Promise<void>>();
  const server = createServer((request, response) => {
    if (!hasToken(request, token)) return void response.writeHead(401, { connection: 'close' }).end();
    const answer = serve(administration, request, response).finally(() => answering.delete(answer));
    answering.add(answer);
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  const file = controlFile(home);
  const address: ControlAddress = { pid: process.pid, port: (server.address() as AddressInfo).port, token };
  try {
    rmSync(`${file}.tmp`, { force: true });
    writeFileSync(`${file}.tmp`, JSON.stringify(address), { mode: 0o600, flag: 'wx' });
    renameSync(`${file}.tmp`, file);
  } catch (cause) {
    server.close();
    throw writeError(`${file} cannot be written`, cause);
  }
  return async () => {
    rmSync(file, { force: true });
    server.close();
    await Promise.all(answering);
    server.closeAllConnections();
  };
}

function hasToken({ headers }: IncomingMessage, token: string): boolean {
  const [given, expected] = [Buffer.from(headers.authorization ?? ''), Buffer.from(`Bearer ${token}`)];
  return given.length === expected.length && timingSafeEqual(given, expected);
}

async function serve(
  administration: Administration,
  request: IncomingMessage,
  response: ServerResponse,
): Promise<void> {
  let body: string;
  try {
    const name = request.url!.slice(1);
    const parameters: unknown = JSON.parse(Buffer.concat((await request.toArray()) as Buffer[]).toString());
    if (!Object.hasOwn(administration, name) || !Array.isArray(parameters)) {
      throw new KeelsonError(
        'ARGUMENT_INVALID',
        `This runtime has no operation ${quote(name)} with such arguments.`,
      );
    }
    const result: unknown = await Reflect.apply(
      administration[name as keyof Administration],
      administration,
      parameters,
    );
    body = JSON.stringify({ result });
  } catch (error) {
    response.statusCode = 400;
    body = JSON.stringify({
      error: { code: codeOf(error) ?? 'OPERATION_FAILED', message: messageOf(error) },
    });
  }
  const closed = response.closed ? undefined : once(response, 'close');
  response.setHeader('content-type', 'application/json').end(body);
  await closed;
}
