import { randomUUID } from 'node:crypto';
import { appendFileSync, mkdirSync, writeFileSync } from 'node:fs';
import path from 'node:path';

/** Opens one log for each object that is constructed, and records its calls there, one JSON line each. */
export class AuditAspect {
  folder = '';
  #logs = new WeakMap();

  audit(invocation) {
    const { target, method, args } = invocation;
    if (method === 'new') return this.#openLog(invocation.invokeNext());
    const record = (outcome) =>
      appendFileSync(this.#logs.get(target), `${JSON.stringify({ method, args, ...outcome })}\n`);
    let result;
    try {
      result = invocation.invokeNext();
    } catch (error) {
      record({ error: error.message });
      throw error;
    }
    record({ result });
    return result;
  }

  #openLog(object) {
    const file = path.join(this.folder, `${Date.now()}-${randomUUID().slice(0, 8)}.jsonl`);
    mkdirSync(this.folder, { recursive: true });
    writeFileSync(file, '');
    this.#logs.set(object, file);
    return object;
  }
}
