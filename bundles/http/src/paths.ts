import { KeelsonError } from 'keelson';

/** A `.` or `..` segment, a backslash, or a fragment's mark. */
const AMBIGUOUS = /[#\\]|\/(?:\.|%2e){1,2}(?:\/|$)/i;
const ORIGIN = /^https?:\/\/[^/?#]*\/?/i;

/** The segments of a path that something is registered at. A final `/` or `/*` changes nothing. */
export function segmentsOf(path: unknown): string[] {
  if (typeof path === 'string' && path.startsWith('/') && !AMBIGUOUS.test(path)) {
    const prefix = path.replace(/\/\*$/, '');
    if (!/[?*]/.test(prefix)) return prefix.split('/').filter(Boolean).map(decodeSegment);
  }
  throw new KeelsonError(
    'HTTP_PATH_INVALID',
    `${typeof path === 'string' ? JSON.stringify(path) : String(path)} is not a path to serve. ` +
      'Give one such as "/shop": it starts with a slash, has no wildcard or query, and covers all below it.',
  );
}

/** A request's target as `/path?query`, also if it was sent as to a proxy. */
export function originForm(target: string): string {
  return target.startsWith('/') ? target : target.replace(ORIGIN, '/');
}

/** Undefined for one that different readers would take for different paths, and so could slip past a filter. */
export function pathOf(url: string): string | undefined {
  const query = url.indexOf('?');
  const path = query < 0 ? url : url.slice(0, query);
  return path.startsWith('/') && !AMBIGUOUS.test(path) ? path : undefined;
}

export function decodeSegment(segment: string): string {
  if (!segment.includes('%')) return segment;
  try {
    return decodeURIComponent(segment);
  } catch {
    // A stray percent sign stands for itself.
    return segment;
  }
}
