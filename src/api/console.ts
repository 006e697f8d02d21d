import { defineService } from '../model/service-key.js';

/** A page in the web console, at `/system/console/pages/<id>`. All that it gives is shown as text. */
export const ConsolePage = defineService<ConsolePage>('keelson.console.Page');

export interface ConsolePage {
  /** Letters, digits, `.`, `_` and `-`. Of pages with the same id, the best ranked is shown. */
  readonly id: string;
  readonly title: string;
  /** Called again whenever the runtime changes, and every few seconds, while someone looks at it. */
  render(): readonly ConsoleBlock[] | Promise<readonly ConsoleBlock[]>;
  /** Buttons for administrators, by label. Text that one returns is shown. */
  readonly actions?: Readonly<Record<string, () => unknown>>;
}

export type ConsoleValue = string | number | boolean | null | undefined;

export type ConsoleBlock =
  | { readonly type: 'heading' | 'text' | 'code'; readonly text: string }
  | { readonly type: 'facts'; readonly facts: Readonly<Record<string, ConsoleValue>> }
  | {
      readonly type: 'table';
      readonly columns: readonly string[];
      readonly rows: readonly (readonly ConsoleValue[])[];
    };

/** Registered by the console, for the runtime alone. Bundles call `Administration.consoleLink`. */
export const ConsoleLinks = defineService<ConsoleLinks>('keelson.console.Links');

export interface ConsoleLinks {
  /** A path, from the server's root, that logs this user in once. */
  create(user: string): Promise<string>;
}
