import { createPacer, isClutter, safeSegments, type Container } from './entries.js';
import { limitError, type Reading } from './errors.js';

/** What the names and sizes of a source's entries show, before anything is written. */
export interface Survey {
  /** The one folder that holds everything, and is left off the names. */
  readonly topFolder?: string;
  readonly hasJavaClasses: boolean;
  readonly hasScripts: boolean;
}

/** Folders of descriptors. They mark a bundle's root, and are spelled in capitals once unpacked. */
export const DESCRIPTOR_FOLDER = /^(?:META|WEB)-INF$/i;

/** Refuses unsafe names and whatever is over a limit, at the cost of reading only. */
export async function surveyEntries(container: Container, reading: Reading): Promise<Survey> {
  const pace = createPacer();
  const found = { hasJavaClasses: false, hasScripts: false };
  let top: string | undefined;
  let isAllUnderTop = true;
  let count = 0;
  let bytes = 0;
  for await (const entry of container.entries()) {
    if (++count > reading.limits.entries) throw limitError(reading, 'entries');
    if (entry.kind === 'file') bytes += entry.size;
    if (bytes > reading.limits.unpackedSize) throw limitError(reading, 'unpackedSize');
    await pace();
    const segments = safeSegments(entry.name, reading);
    if (segments.length === 0 || segments.some(isClutter)) continue;
    top ??= segments[0];
    isAllUnderTop &&= segments[0] === top && (segments.length > 1 || entry.kind === 'folder');
    found.hasJavaClasses ||= entry.name.endsWith('.class');
    found.hasScripts ||= /\.[cm]?js$/.test(entry.name);
  }
  return { ...found, topFolder: isAllUnderTop && !DESCRIPTOR_FOLDER.test(top ?? '') ? top : undefined };
}
