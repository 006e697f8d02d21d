import { readFileSync } from 'node:fs';
import { request, type IncomingMessage } from 'node:http';
import type { Administration } from '../api/administration.js';
import { codeOf, KeelsonError, messageOf } from '../model/errors.js';
import { controlFile, type ControlAddress } from '../runtime/control/address.js';

interface Answer {
  readonly result?: unknown;
  readonly error?: { readonly code: string; readonly message: string };
}

/** The administration of the runtime that runs in `home`. */
export function connect(home: string): Administration {
  return new Proxy({} as Administration, {
    get:
      (_, method: string) =>
      (...parameters: unknown[]) =>
        call(home, method, parameters),
  });
}

async function call(home: string, method: string, parameters: readonly unknown[]): Promise<unknown> {
  const { port, token } = addressOf(home);
  let answer: Answer;
  try {
    const response = await new Promise<IncomingMessage>((resolve, reject) => {
      const headers = { authorization: `Bearer ${token}` };
      request({ host: '127.0.0.1', port, method: 'POST', path: `/${method}`, headers, agent: false }, resolve)
        .on('error', reject)
        .end(JSON.stringify(parameters));
    });
    answer = JSON.parse(Buffer.concat((await response.toArray()) as Buffer[]).toString()) as Answer;
  } catch (cause) {
    if (codeOf(cause) === 'ECONNREFUSED' || cause instanceof SyntaxError) throw notRunning(home);
    throw new KeelsonError(
      'RUNTIME_UNREACHABLE',
      `The runtime in ${home} did not answer: ${messageOf(cause)}`,
      { cause },
    );
  }
  if (answer.error) throw new KeelsonError(answer.error.code, answer.error.message);
  return answer.result;
}

function addressOf(home: string): ControlAddress {
  let address: ControlAddress;
  try {
    address = JSON.parse(readFileSync(controlFile(home), 'utf8')) as ControlAddress;
  } catch (cause) {
    if (codeOf(cause) !== 'EACCES') throw notRunning(home);
    throw new KeelsonError(
      'RUNTIME_UNREACHABLE',
      `Only the user who runs the runtime in ${home} may control it.`,
      { cause },
    );
  }
  // A killed runtime leaves its address behind, and the port may be another program's by now.
  if (!isAlive(address.pid)) throw notRunning(home);
  return address;
}

function isAlive(pid: number): boolean {
  try {
    return process.kill(pid, 0);
  } catch (error) {
    return codeOf(error) === 'EPERM';
  }
}

function notRunning(home: string): KeelsonError {
  return new KeelsonError(
    'RUNTIME_NOT_RUNNING',
    `No runtime is running in ${home}. Start one with "keelson run", or name its folder with --home.`,
  );
}
