// A key with its modifiers, as `[Sync] Hotkey` spells it.
const MODIFIERS = ['shift', 'ctrl', 'alt', 'super'] as const;

export type Modifier = (typeof MODIFIERS)[number];

export interface Combination {
  modifiers: Modifier[];
  /** A letter, a digit, `space`, `insert`, or `f1` to `f12`. */
  key: string;
}

/** `undefined` also for a combination that would take a key away from ordinary typing, or from pasting. */
export function parseCombination(text: string): Combination | undefined {
  const words = text.split('+').map((word) => word.trim().toLowerCase());
  const key = words.pop() ?? '';
  const modifiers = MODIFIERS.filter((modifier) => words.includes(modifier));
  const isKnown = modifiers.length === words.length && /^(?:[a-z\d]|space|insert|f[1-9]|f1[0-2])$/.test(key);
  const pastes = key === 'v' && modifiers.every((modifier) => modifier === 'ctrl' || modifier === 'shift');
  return isKnown && !pastes && modifiers.some((modifier) => modifier !== 'shift')
    ? { modifiers, key }
    : undefined;
}

export const spelling = ({ modifiers, key }: Combination): string => [...modifiers, key].join('+');
