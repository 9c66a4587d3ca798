// What may leave this machine, and where it goes. It comes only from the local file.
import type { Entry, Reading } from '../clipboard.js';
import type { ClipboardSettings } from '../clipboards/detect.js';
import { textsIn } from '../entries/html.js';
import type { Combination } from '../keyboard/combination.js';

export type Rule = { match: RegExp } & (
  { channel: string } | { exec: string } | { plugin: string; target: string }
);

export interface SyncSettings extends ClipboardSettings {
  sends: boolean;
  receives: boolean;
  files: boolean;
  html: boolean;
  notify: boolean;
  tray: boolean;
  hotkey?: Combination;
  folders: string[];
  ignore: RegExp[];
  /** In lower case. */
  ignoreApps: string[];
  onlyApps: string[];
  rules: Rule[];
}

/** `echo` and a selected line add a line end, which must not get a secret past a pattern that ends in $. */
const matches = (pattern: RegExp, text: string): boolean => pattern.test(text) || pattern.test(text.trim());

/** Any bytes are tried as text, so that a stray one does not get a secret past. */
export function isIgnored(
  { ignore }: SyncSettings,
  { bytes, html, paths = [] }: Omit<Entry, 'kind'>,
): boolean {
  if (ignore.length === 0) return false;
  for (const texts of [[Buffer.from(bytes).toString()], paths, html ? textsIn(html) : []])
    for (const text of texts) if (ignore.some((pattern) => matches(pattern, text))) return true;
  return false;
}

/** `OnlyApps` also bars a program that has no name. */
export function isFromBarredApp({ ignoreApps, onlyApps }: SyncSettings, { apps = [] }: Reading): boolean {
  const isAmong = (names: string[]): boolean => apps.some((app) => names.includes(app));
  return isAmong(ignoreApps) || (onlyApps.length > 0 && !isAmong(onlyApps));
}

export function ruleFor({ rules }: SyncSettings, text: Uint8Array): Rule | undefined {
  const words = rules.length > 0 ? Buffer.from(text).toString() : '';
  return rules.find(({ match }) => matches(match, words));
}
