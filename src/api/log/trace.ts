// An error as the author of a bundle wants it: their own frames, and nothing said twice.
import { fileURLToPath, pathToFileURL } from 'node:url';
import { KEELSON_CODE } from '../../loader/own-copy.js';

/** What was thrown, as text: the object itself would keep a replaced bundle's code in memory. */
export interface LoggedError {
  readonly name: string;
  readonly message: string;
  readonly code?: string;
  readonly stack?: string;
  readonly cause?: LoggedError;
}

const FRAME = /^\s+at /;
const NODE_FRAME = /[( ]node:|<anonymous>\)?$|\(index \d+\)$/;
/** A library of the host, such as the one that reads archives. A bundle's libraries are in the store. */
const HOST_LIBRARY = /^(?!.*[/\\]revisions[/\\]).*[/\\]node_modules[/\\]/;

/** What `error` adds to `message`, without the frames of Node, of Keelson and of the `hidden` folders. */
export function traceOf(message: string, error: LoggedError, hidden: readonly URL[] = []): string {
  // Frames name files by URL, and by path in CommonJS or under a source map.
  const places = [pathToFileURL(KEELSON_CODE), ...hidden].flatMap((url) => [url.href, fileURLToPath(url)]);
  const isShown = (frame: string): boolean =>
    !NODE_FRAME.test(frame) && !places.some((place) => frame.includes(place));
  const parts: string[] = [];
  let said = message;
  for (let link: LoggedError | undefined = error; link; link = link.cause) {
    const lines = textOf(link).split('\n');
    const [head, frames] = [
      lines.filter((line) => !FRAME.test(line)),
      lines.filter((line) => FRAME.test(line)),
    ];
    const shown = frames.filter(isShown);
    const isExplained = error.name === 'KeelsonError';
    if (isExplained && said.includes(link.message) && shown.every((frame) => HOST_LIBRARY.test(frame)))
      continue;
    // With no code and no frame of a bundle, it is a fault in Keelson, which only the frames can locate.
    const isOwnFault = !isExplained && link.code === undefined && shown.length === 0;
    parts.push([...head, ...(isOwnFault ? frames : shown)].join('\n'));
    said += `\n${link.message}`;
  }
  return parts.join('\nCaused by ');
}

function textOf({ name, message, stack = '' }: LoggedError): string {
  return stack !== '' && stack.includes(message) ? stack : `${name}: ${message}\n${stack}`.trimEnd();
}
