// A text's HTML, as clipboards have it.
import { asText } from '../../client/media-type.js';

const CHARSET = '<meta http-equiv="content-type" content="text/html; charset=utf-8">';

/** In UTF-8. Firefox and some others give UTF-16. `undefined` if it is empty, or no text. */
export function decodeHtml(given: Uint8Array): Uint8Array | undefined {
  const [first, second] = given;
  const isWide = (first === 0xff && second === 0xfe) || (first === 0x3c && second === 0);
  const bytes = isWide ? Buffer.from(new TextDecoder('utf-16le').decode(given)) : given;
  const html = bytes.subarray(0, bytes.findLastIndex((byte) => byte !== 0) + 1);
  return asText(html) ? html : undefined;
}

/** Unless it names its encoding, a word processor takes it for the locale's. */
export function withCharset(html: Uint8Array): Uint8Array {
  const isNamed = /<meta [^<>]{0,100}charset=["']?utf-8/i.test(
    Buffer.from(html.subarray(0, 1024)).toString(),
  );
  return isNamed ? html : Buffer.concat([Buffer.from(CHARSET), html]);
}

const ENTITIES: Record<string, string> = { amp: '&', lt: '<', gt: '>', quot: '"', apos: "'", nbsp: ' ' };

const unescaped = (text: string): string =>
  text.replace(/&(?:#(x[\da-f]{1,5}|\d{1,6})|(\w{2,4}));/gi, (entity, code?: string, name?: string) =>
    code ? String.fromCodePoint(Number(`0${code}`)) : (ENTITIES[name?.toLowerCase() ?? ''] ?? entity),
  );

/** Every text that it may show or hide: itself, its words together and one run at a time, and each quoted value. */
export function* textsIn(html: Uint8Array): Generator<string> {
  const source = Buffer.from(html).toString();
  yield source;
  const runs = source.split(/<[^<>]*>/);
  yield unescaped(runs.join(''));
  for (const run of runs) if (run !== '') yield unescaped(run);
  for (const [, double, single] of source.matchAll(/=\s?(?:"([^"<>]*)"|'([^'<>]*)')/g))
    yield unescaped(double ?? single ?? '');
}
