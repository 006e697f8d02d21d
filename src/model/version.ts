import { KeelsonError, quote } from './errors.js';

const OSGI = /^(\d+)(?:\.(\d+)(?:\.(\d+)(?:\.([\w-]+))?)?)?$/;
const SEMVER = /^(\d+)\.(\d+)\.(\d+)(?:-([\dA-Za-z.-]+))?(?:\+[\dA-Za-z.-]+)?$/;
const NUMERIC = /^\d+$/;

/** An OSGi version (`1.2.3.qualifier`, after 1.2.3) or a semantic one (`1.2.3-beta.1`, before it). */
export class Version {
  /** @internal */
  static readonly zero: Version = new Version(0, 0, 0, '', '');

  readonly major: number;
  readonly minor: number;
  readonly micro: number;
  readonly qualifier: string;
  readonly prerelease: string;

  private constructor(major: number, minor: number, micro: number, qualifier: string, prerelease: string) {
    this.major = major;
    this.minor = minor;
    this.micro = micro;
    this.qualifier = qualifier;
    this.prerelease = prerelease;
    Object.freeze(this);
  }

  /** Missing parts are 0. A semantic version's build metadata (`+…`) is dropped. */
  static parse(text: string): Version {
    const version = typeof text === 'string' ? Version.tryParse(text) : undefined;
    if (version) return version;
    throw new KeelsonError(
      'VERSION_INVALID',
      `${quote(String(text))} is not a version. Write it as 1.2.3, 1.2.3.qualifier or 1.2.3-beta.1.`,
    );
  }

  /** @internal */
  static tryParse(text: string): Version | undefined {
    const trimmed = text.trim();
    const osgi = OSGI.exec(trimmed);
    const parts = osgi ?? SEMVER.exec(trimmed);
    if (!parts) return undefined;
    const major = Number(parts[1]);
    const minor = Number(parts[2] ?? 0);
    const micro = Number(parts[3] ?? 0);
    const suffix = parts[4] ?? '';
    if (Math.max(major, minor, micro) > Number.MAX_SAFE_INTEGER) return undefined;
    if (osgi) return new Version(major, minor, micro, suffix, '');
    if (suffix && suffix.split('.').includes('')) return undefined;
    return new Version(major, minor, micro, '', suffix);
  }

  /** Negative if this version is the earlier, positive if it is the later, else 0. */
  compareTo(other: Version): number {
    return (
      this.major - other.major ||
      this.minor - other.minor ||
      this.micro - other.micro ||
      comparePrereleases(this.prerelease, other.prerelease) ||
      compareValues(this.qualifier, other.qualifier)
    );
  }

  equals(other: Version): boolean {
    return this.compareTo(other) === 0;
  }

  toString(): string {
    const release = `${this.major}.${this.minor}.${this.micro}`;
    if (this.prerelease) return `${release}-${this.prerelease}`;
    return this.qualifier ? `${release}.${this.qualifier}` : release;
  }

  toJSON(): string {
    return this.toString();
  }
}

export function compareValues<T extends string | number | bigint>(left: T, right: T): number {
  return Number(left > right) - Number(left < right);
}

function comparePrereleases(left: string, right: string): number {
  if (left === right) return 0;
  if (!left || !right) return left ? -1 : 1;
  const leftParts = left.split('.');
  const rightParts = right.split('.');
  for (let index = 0; index < Math.min(leftParts.length, rightParts.length); index++) {
    const order = compareIdentifiers(leftParts[index]!, rightParts[index]!);
    if (order !== 0) return order;
  }
  return leftParts.length - rightParts.length;
}

function compareIdentifiers(left: string, right: string): number {
  if (NUMERIC.test(left)) return NUMERIC.test(right) ? compareValues(BigInt(left), BigInt(right)) : -1;
  return NUMERIC.test(right) ? 1 : compareValues(left, right);
}
