export interface Cardinality {
  readonly min: number;
  readonly max: number;
}

/** Reads `0..1`, `1..n` or `2`, which means `2..n`. */
export function parseCardinality(text: string): Cardinality | undefined {
  const match = /^(\d+)(?:\.\.(\d+|[n*]))?$/.exec(text.trim());
  if (!match) return undefined;
  const min = Number(match[1]);
  const max = /\d/.test(match[2] ?? '') ? Number(match[2]) : Infinity;
  return min <= max ? { min, max } : undefined;
}

/** Reads an interval such as `(1,10]` or `[5,)`, as a test of supplies. */
export function parseInterval(text: string): ((supply: string) => boolean) | undefined {
  const match = /^([[(])([^,]*),([^,]*)([\])])$/.exec(text.trim());
  if (!match) return undefined;
  const low = match[2]!.trim() === '' ? -Infinity : Number(match[2]);
  const high = match[3]!.trim() === '' ? Infinity : Number(match[3]);
  if (!(low <= high)) return undefined;
  return (supply) => {
    const value = supply.trim() === '' ? NaN : Number(supply);
    return (
      (match[1] === '[' ? value >= low : value > low) && (match[4] === ']' ? value <= high : value < high)
    );
  };
}
