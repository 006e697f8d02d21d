import { codeOf } from '../model/errors.js';

/** Another user's process refuses the signal, and is alive. */
export function isAlive(pid: number): boolean {
  try {
    return process.kill(pid, 0);
  } catch (error) {
    return codeOf(error) === 'EPERM';
  }
}
