import fc from 'fast-check';
import stringWidth from 'string-width';
import { expect, test } from 'vitest';
import { folded } from '../../client/clips/history.js';
import { frameOf } from '../../src/history/picker-view.js';
import { fails, machine } from '../support/sandbox.js';

test('without a terminal, pick says what a script can use', async () => {
  await fails(machine({}).run(['pick']), /no terminal.*pk paste -item N/);
});

test('a frame fills the terminal exactly, and all that users wrote in it is inert', () => {
  const unit = fc.oneof(
    fc.constantFrom(...'a \n\r\t\x1b\x9b\u202e日\u0301İ', '👨‍👩‍👧', '\x1b[7m'),
    fc.string({ unit: 'grapheme', maxLength: 1 }),
  );
  const words = fc.string({ unit, maxLength: 60, size: 'max' });
  const clip = fc.tuple(words, words, fc.boolean()).map(([text, name, isText]) => ({
    entry: { name, type: name, size: 1, time: 0, preview: isText ? text : undefined },
    text,
    searched: folded(text),
  }));
  const size = fc.record({ columns: fc.integer({ min: 4, max: 90 }), rows: fc.integer({ min: 1, max: 20 }) });
  fc.assert(
    fc.property(
      fc.array(clip, { maxLength: 3 }),
      words,
      size,
      fc.boolean(),
      (matches, query, { columns, rows }, isUrgent) => {
        const selected = matches.at(-1);
        const view = {
          query,
          words: [selected?.searched.slice(-2)],
          page: matches,
          selected,
          tally: '1/1',
          footer: query,
          isUrgent,
        };
        const { lines, cursor } = frameOf({ ...view, senderOf: () => query }, { columns, rows });
        expect([lines.length, cursor < columns]).toEqual([rows, true]);
        for (const line of lines) {
          // eslint-disable-next-line no-control-regex
          const plain = line.replace(/\x1b\[[27]m([^\x1b]*)\x1b\[m$/, '$1');
          expect(plain).not.toMatch(/[\p{Cc}\u202e]/u);
          expect(stringWidth(plain)).toBeLessThanOrEqual(columns);
        }
      },
    ),
  );
});
