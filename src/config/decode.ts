// Turns a configuration file, as editors, shells and web pages leave it, into plain TOML. Lines keep their numbers.

export function encodingOf(bytes: Uint8Array): string {
  const [first, second] = bytes;
  if (first === 0xff && second === 0xfe) return 'utf-16le';
  if (first === 0xfe && second === 0xff) return 'utf-16be';
  // Without a mark, the ASCII that every file starts with shows UTF-16 by its zero bytes.
  if (second === 0) return 'utf-16le';
  return first === 0 ? 'utf-16be' : 'utf-8';
}

// Closing quotes are optional so that a match never backtracks; the TOML parser reports their absence.
const STRING = /"""[^]*?(?:"""|$)|'''[^]*?(?:'''|$)|"(?:[^"\\\n]|\\.)*"?|'[^'\n]*'?/u.source;
const COMMENT = /#[^\n]*/u.source;
const ODD_SPACE = /[\u00a0\u2000-\u200a\u202f\u205f\u3000]/u.source;
const INVISIBLE = /[\u200b\u200e\u200f\u2060\ufeff]|\cZ/u.source;

const MARKDOWN_FENCE = /^[ \t]*(?:`{3,}|~{3,})[\w \t]*$/gm;

/** A file with none of these needs no mending, and is spared a millisecond of compiling patterns. */
const UNUSUAL = /[^\n -}]|[`\\]/;

export function decodeConfig(input: Uint8Array | string): string {
  const text = typeof input === 'string' ? input : new TextDecoder(encodingOf(input)).decode(input);
  if (!UNUSUAL.test(text)) return text;
  const token = new RegExp(`(${STRING})|(${ODD_SPACE})|${COMMENT}|${INVISIBLE}`, 'gu');
  return (
    text
      .replace(/\r\r\n|\r\n?/g, '\n')
      // Comments go, since they may be in any code page. Strings stay exactly as they are.
      .replace(token, (_, string?: string, space?: string) => string ?? (space ? ' ' : ''))
      .replace(MARKDOWN_FENCE, '')
  );
}
