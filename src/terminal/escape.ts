// Control characters, line separators, and the marks that reorder the text around them.
// They are spelt out, since the first \p{…} costs a run most of a millisecond.
// eslint-disable-next-line no-control-regex
const UNSAFE = /[\0-\x1f\x7f-\x9f\u2028\u2029\u061c\u200e\u200f\u202a-\u202e\u2066-\u2069]/gu;
const NAMED: Record<string, string> = { '\n': '\\n', '\r': '\\r', '\t': '\\t' };

/** Makes any text one inert line for a terminal or a log. Within a JSON string it stays valid JSON. */
export function escapeText(text: string): string {
  return text.replace(
    UNSAFE,
    (unsafe) => NAMED[unsafe] ?? `\\u${unsafe.charCodeAt(0).toString(16).padStart(4, '0')}`,
  );
}

export const shellWord = (word: string): string =>
  /^[\w.:/@%-]+$/.test(word) ? word : `'${word.replaceAll("'", `'\\''`)}'`;
