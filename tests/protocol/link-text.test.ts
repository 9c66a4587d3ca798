import fc from 'fast-check';
import { expect, test } from 'vitest';
import { sniff } from '../../client/media-type.js';
import { formatLink, isUnfinishedLink, looksLikeLink, parseLink } from '../../protocol/links/address.js';
import { noise } from '../support/bytes.js';

const linkAt = (base, seed = 1) =>
  formatLink({ base, id: noise(16, seed), kind: 'clip', secret: noise(32, seed) });
const found = (text) => formatLink(parseLink(text));

const HANDLINGS = [
  ...['.', ',', '。', '%20', '\u200b', '?utm_source=x', ').', '/', '&x=1', ' and more'].map(
    (end) => (link) => link + end,
  ),
  (link) => `See <${link}>, or https://example.org/ for more`,
  (link) => `[the file](${link})`,
  (link) => link.replace('#', '/#'),
  (link) => link.replace('#', '?utm_source=x#'),
  (link) => `${link.replace('#', '%23')}?fbclid=x`,
  (link) => link.replace(/.{9}/g, '$&\u00ad'),
  (link) => link.replace(/.{40}/g, '$&=\r\n'),
  (link) => `> ${link.replace(/.{60}/g, '$&\n> ')}\n> Regards`,
  (link) => `https://scanner.test/?url=${encodeURIComponent(link)}&data=05`,
  (link) => `https://scanner.test/go/${encodeURIComponent(link)}`,
  (link) => `https://scanner.test/go/${link}`,
  (link) => `https://a.test/?q=${encodeURIComponent(`https://b.test/?url=${encodeURIComponent(link)}`)}`,
  (link) => `https://urldefense.com/v3/__${link.replace('#', '*')}__;Iw!!abc$`,
];

test.each(['https://relay.test/', 'http://[::1]:8076/my%20pk/', 'pk://10.0.0.1:8075/'])(
  'a link at %s is found whatever was done to it',
  (base) => {
    const link = linkAt(base);
    for (const text of HANDLINGS.map((handle) => handle(link)))
      expect([looksLikeLink(text), found(text)], text).toEqual([true, link]);
    for (let at = 1; at < link.length; at++)
      expect(found(`${link.slice(0, at)}\n  ${link.slice(at)}`)).toBe(link);
  },
);

test('a secret of another length is damaged, and two links are not guessed between', () => {
  const link = linkAt('https://relay.test/');
  for (const text of [link.slice(0, -1), `${link}a`]) expect(() => parseLink(text)).toThrow(/damaged/);
  expect([link.slice(0, -1), link.slice(0, 30), link].map(isUnfinishedLink)).toEqual([true, true, false]);
  expect(() => parseLink(`${link} ${linkAt('https://other.test/')}`)).toThrow(/several links/);
  expect(found(`[${link}](${link})`)).toBe(link);
});

test('no text around a link changes where it leads', () => {
  const link = linkAt('https://relay.test/');
  const around = fc.array(
    fc.constantFrom(...'https://|pk://|evil.test|/|@|?|#|%2F|%25|\\|\n| |a|=|é'.split('|')),
    { maxLength: 12 },
  );
  fc.assert(
    fc.property(
      around,
      around,
      (before, after) => found(`${before.join('')}${link} ${after.join('')}`) === link,
    ),
  );
});

test('a text stays text, whatever it starts with', () => {
  for (const text of [
    'GIF89a is a format',
    'RIFF1234WEBP too',
    '%PDF-1.7 is a header',
    'BZh91AY&SY',
    'PK\x03\x04',
  ])
    expect(sniff(Buffer.from(text)).type).toBe('text/plain');
  expect(sniff(Buffer.from('%PDF-1.4\n%comment\n1 0 obj\n<<>>')).type).toBe('application/pdf');
  expect(sniff(Buffer.from('GIF89a\x01\0\x01\0')).type).toBe('image/gif');
});
