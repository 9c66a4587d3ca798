import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { Extractor } from '../../src/history/extract.js';
import { MiB, text } from '../support/bytes.js';
import { testRelay } from '../support/relay.js';
import { fails, ok } from '../support/sandbox.js';

const found = (wanted, words) => new Extractor(wanted).newIn(words);

test.each([
  ['(https://en.wikipedia.org/wiki/A_(b)), ok', 'https://en.wikipedia.org/wiki/A_(b)'],
  ['[https://a.test](https://b.test/?z[]=2)', 'https://a.test https://b.test/?z[]=2'],
  ['{"u":"https://a.test/p","v":1}', 'https://a.test/p'],
  ["['https://a.test/it's','b']", "https://a.test/it's"],
  ['看https://例え.jp/パス。次', 'https://例え.jp/パス'],
  ['url=http://[::1]:80/x; HTTP://localhost:3000!', 'http://[::1]:80/x HTTP://localhost:3000'],
  [
    'https://a.test/a,b,https://b.test/?to=https://c.test',
    'https://a.test/a,b https://b.test/?to=https://c.test',
  ],
  ['link-https://a.test/x_ see.git+ssh://me@b.test/r', 'https://a.test/x_ git+ssh://me@b.test/r'],
  ['www.a.test/x, readme.md, awww.no, https://, http://...', 'www.a.test/x'],
  ['https://a.test/x\x1b[0m https://b.test(see', 'https://a.test/x https://b.test'],
])('the urls in %j', (words, urls) => expect(found('urls', words).join(' ')).toBe(urls));

test.each([
  ["a.b+c@ex.co.uk, <o'b@x.dev>. 'josé@bücher.de'", "a.b+c@ex.co.uk o'b@x.dev josé@bücher.de"],
  ['email=a@x.test mailto:b@x.test?subject=x c@x.test: hi', 'a@x.test b@x.test c@x.test'],
  ['请联系bob@x.test谢谢', 'bob@x.test'],
  ['git@a.test:b/c.git https://me:secret@a.test/ pkg@1.2.3 @name me@host', ''],
])('the emails in %j', (words, emails) => expect(found('emails', words).join(' ')).toBe(emails));

const SURROUNDINGS = ['%', '(%)', '[a](%)', '<%>', '"%"', "'%'", '`%`', '**%**', '“%”', '{%}', '（%）'];
const word = fc.stringMatching(/^[a-z\d]{1,8}$/);
const url = fc
  .tuple(
    fc.constantFrom('http', 'https', 'ftp'),
    fc.domain(),
    fc.array(fc.tuple(fc.constantFrom('/%', '/(%)', '.%', '?%=', '#%', ',%', '[%]', '/é%'), word)),
  )
  .map(
    ([scheme, host, parts]) =>
      `${scheme}://${host}/${parts.map(([form, name]) => form.replace('%', name)).join('')}`,
  );
const email = fc
  .tuple(word, fc.constantFrom('', '.', '+', '-', '_', "'"), word, fc.domain())
  .map(([first, mark, last, host]) => `${first}${mark}${last}@${host}`);

describe.each([
  ['urls', url],
  ['emails', email],
])('%s', (wanted, item) => {
  test('are found whole, in order and once, whatever stands around them', () => {
    const placed = fc.tuple(
      item,
      fc.constantFrom(...SURROUNDINGS),
      fc.constantFrom('', '.', ',', '?!', '...', ':', '。'),
    );
    fc.assert(
      fc.property(fc.array(placed), (all) => {
        const words = all.map(([each, form, end]) => form.replace('%', () => each) + end).join(' and\n');
        expect(found(wanted, `${words} ${words}`)).toEqual([...new Set(all.map(([each]) => each))]);
      }),
    );
  });

  test('hold no space or control character, in any text', () => {
    const piece = fc.oneof(
      item,
      fc.string({ unit: 'binary', maxLength: 3 }),
      fc.constantFrom(...'\n\x1b\x85\u202e ()'),
    );
    fc.assert(
      fc.property(fc.array(piece), (pieces) => {
        expect(found(wanted, pieces.join('')).join('')).not.toMatch(/[\s\p{Cc}\p{Cf}]/u);
      }),
    );
  });

  test.each(['a', "a'", 'a.', 'a@', 'a@a.', 'http://', 'http://a(', 'http://.'])(
    'are in time for a long run of %s',
    (unit) => {
      expect(found(wanted, unit.repeat(MiB / 4 / unit.length)).length).toBeLessThanOrEqual(2);
    },
  );
});

test('any pattern gives parts of the text, or a clear error', () => {
  const source = fc.string({ unit: fc.constantFrom(...'ab()[]{}*+?|\\^$.1i'), maxLength: 8 });
  fc.assert(
    fc.property(source, fc.string({ unit: fc.constantFrom(...'ab1\n') }), (pattern, words) => {
      let matches;
      try {
        matches = found(pattern, words);
      } catch (error) {
        return void expect(error.code).toBe('usage');
      }
      expect(matches).toEqual([...new Set(matches)].filter((match) => match !== '' && words.includes(match)));
    }),
  );
});

test('a pattern works by lines, knows Unicode, and has a limit on its matches', () => {
  expect(found('(?i)^é\\p{L}+$', 'Été\nno été')).toEqual(['Été']);
  expect(found('\\@\\w+', 'to @you')).toEqual(['@you']);
  expect(() => found('\\d+', Array.from({ length: 100_001 }, (_, index) => index).join())).toThrow(
    /over 100000/,
  );
});

test.each(['', 'work'])(
  'history -extract reads the texts of channel "%s", and consumes none',
  async (Channel) => {
    const relay = await testRelay();
    const user = relay.machine({ Channel });
    const client = relay.client({ channel: Channel, keep: 10 });
    await client.copy(`https://large.test ${'x'.repeat(MiB)}`);
    await client.copy(`${'filler '.repeat(50)}https://old.test, https://both.test.`);
    await client.copy('\0 https://binary.test');
    await client.copy('https://both.test\x1b[2J');
    await client.copy('https://once.test', { once: true });
    expect(await user.run(['history', '-extract', 'urls'])).toMatchObject({
      code: 0,
      stdout: 'https://both.test\nhttps://old.test\n',
      stderr: 'pk: warning: left out: 1 text of over 1 MiB\n',
    });
    const reports = await ok(user.run(['history', '-extract', 'urls', '-search', 'FILLER', '-json']));
    expect(
      reports
        .trim()
        .split('\n')
        .map((line) => JSON.parse(line)),
    ).toMatchObject([
      { event: 'match', match: 'https://old.test', item: 4, channel: Channel },
      { event: 'match', match: 'https://both.test', item: 4 },
    ]);
    expect(await ok(user.run(['history', '-extract', 't\\W+2J']))).toBe('t\\u001b[2J\n');
    expect(text(await client.paste())).toBe('https://once.test');
  },
);

test('a malformed pattern and an endless one each get an error', async () => {
  const relay = await testRelay();
  await relay.client().copy('a'.repeat(100));
  for (const pattern of ['(', ''])
    await fails(relay.machine().run(['history', '-extract', pattern]), /regular expression/, 2);
  await fails(relay.machine().run(['history', '-extract', '(a+)+b']), /more than 3 s on one clip/);
});
