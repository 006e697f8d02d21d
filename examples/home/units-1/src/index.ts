export const version = '1.0.0';

export function celsius(value: number): string {
  return `${Math.round(value)} C`;
}
