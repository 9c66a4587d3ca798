// What may leave this machine, and where it goes. It comes only from the local file.
import type { Entry } from './clipboard.js';
import type { Backend } from './detect.js';

export type Rule = { match: RegExp } & ({ channel: string } | { exec: string });

export interface SyncSettings {
  backend?: Backend;
  maxBytes: number;
  sends: boolean;
  receives: boolean;
  ignore: RegExp[];
  rules: Rule[];
}

/** `undefined` means the agent's own channel. */
export function routeOf(
  { ignore, rules }: SyncSettings,
  { kind, bytes }: Entry,
): 'ignored' | Rule | undefined {
  if (kind !== 'text') return undefined;
  const text = Buffer.from(bytes).toString();
  // `echo` and a selected line add a line end, which must not get a secret past a pattern that ends in $.
  const matches = (pattern: RegExp): boolean => pattern.test(text) || pattern.test(text.trim());
  return ignore.some(matches) ? 'ignored' : rules.find(({ match }) => matches(match));
}
