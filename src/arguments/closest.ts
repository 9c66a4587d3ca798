import leven from 'leven';

const sorted = (word: string): string => Array.from(word).sort().join('');

/** Two letters that changed places are one slip, though they are two edits. */
function slips(typed: string, name: string): number {
  const edits = leven(typed, name);
  return edits === 2 && sorted(typed) === sorted(name) ? 1 : edits;
}

/** The name that `written` is a misspelling of, or the only one that it begins. A short word is close to too much. */
export function closest(written: string, names: string[]): string | undefined {
  const typed = written.slice(0, 32).toLowerCase();
  for (let allowed = 0; allowed <= Math.min(2, typed.length / 3); allowed++) {
    const close = names.find((name) => slips(typed, name.toLowerCase()) === allowed);
    if (close) return close;
  }
  const begun = names.filter((name) => name.toLowerCase().startsWith(typed));
  return typed.length >= 3 && begun.length === 1 ? begun[0] : undefined;
}
