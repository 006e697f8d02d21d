import { KeelsonError, type BundleContext } from 'keelson';

/** A framework property, trimmed. An empty one counts as unset. */
export function textProperty(context: BundleContext, key: string): string | undefined {
  return context.getProperty(key)?.trim() || undefined;
}

/** The default limit is that of a timer's delay. */
export function integerProperty(
  context: BundleContext,
  key: string,
  fallback: number,
  { min = 0, max = 2 ** 31 - 1 } = {},
): number {
  const text = textProperty(context, key);
  if (text === undefined) return fallback;
  if (/^\d+$/.test(text) && Number(text) >= min && Number(text) <= max) return Number(text);
  throw invalidProperty(key, text, `a whole number from ${min} to ${max}`);
}

export function choiceProperty<Choice extends string>(
  context: BundleContext,
  key: string,
  choices: readonly Choice[],
): Choice | undefined {
  const text = textProperty(context, key);
  const choice = choices.find((each) => each === text?.toLowerCase());
  if (text === undefined || choice !== undefined) return choice;
  throw invalidProperty(key, text, `one of ${choices.join(', ')}`);
}

export function flagProperty(context: BundleContext, key: string): boolean {
  return choiceProperty(context, key, ['true', 'false']) === 'true';
}

function invalidProperty(key: string, text: string, expected: string): KeelsonError {
  return new KeelsonError(
    'PROPERTY_INVALID',
    `The property ${key} is ${JSON.stringify(text)}. Set it to ${expected}.`,
  );
}
