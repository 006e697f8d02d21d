export const version = '2.0.0';

export function format(value: number, unit: string): string {
  return `${value.toFixed(1)} ${unit}`;
}
