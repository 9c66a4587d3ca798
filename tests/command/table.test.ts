import { expect, test } from 'vitest';
import { formatTable } from '../../src/terminal/table.js';

test.each([
  ['ASCII', 'abcd', 'abcd  x'],
  ['wide characters', '日本', '日本  x'],
  ['an emoji', '😀', '😀    x'],
  ['a combining mark', 'e\u0301', 'e\u0301     x'],
  ['a control character', 'a\nb', 'a\\nb  x'],
])('columns line up after %s', async (_, cell, line) => {
  expect(await formatTable(['NAME', 'B'], [[cell, 'x']])).toBe(`NAME  B\n${line}\n`);
});
