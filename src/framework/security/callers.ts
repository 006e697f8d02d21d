// A `Bundle` is one object for all who hold it, so only the stack can tell who is calling it.
import path from 'node:path';
import { fileURLToPath } from 'node:url';
import { KEELSON_CODE } from '../../loader/host-modules.js';
const FRAMES = 20;

/** The file that called `entry`, or nothing if Keelson itself did. Node's own frames are passed over. */
export function callingFile(entry: object): string | undefined {
  for (const site of callSites(entry)) {
    const name = site.getFileName() ?? '';
    const file = name.startsWith('file:') ? fileURLToPath(name) : name;
    if (path.isAbsolute(file)) return file.startsWith(KEELSON_CODE) ? undefined : file;
  }
  return undefined;
}

function callSites(entry: object): NodeJS.CallSite[] {
  // oxlint-disable-next-line typescript/unbound-method -- It is only put back.
  const { prepareStackTrace, stackTraceLimit } = Error;
  const holder = { stack: [] as NodeJS.CallSite[] };
  try {
    Error.prepareStackTrace = (_error, sites) => sites;
    Error.stackTraceLimit = FRAMES;
    Error.captureStackTrace(holder, entry as () => void);
    return holder.stack;
  } finally {
    Object.assign(Error, { prepareStackTrace, stackTraceLimit });
  }
}
