import fs from 'node:fs';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { parseCombination, spelling } from '../../desktop/keyboard/combination.js';
import { pasteKeysOf } from '../../desktop/keyboard/keyboard.js';
import { saveDesktop } from '../../src/clipboard/offer.js';
import { machine } from '../support/sandbox.js';

test('a hotkey is read in any order and case, and never takes a key from typing', () => {
  expect(spelling(parseCombination('Alt + CTRL+V'))).toBe('ctrl+alt+v');
  for (const text of ['v', 'shift+v', 'ctrl+', 'ctrl+ctrl+v', 'ctrl+f13', 'hyper+v', 'ctrl+shift+v'])
    expect(parseCombination(text), text).toBeUndefined();
  const word = fc.oneof(fc.constantFrom('ctrl', 'alt', 'shift', 'super', 'v', 'F5', 'space'), fc.string());
  fc.assert(
    fc.property(fc.array(word, { maxLength: 4 }), (words) => {
      const parsed = parseCombination(words.join('+'));
      if (parsed) expect(parseCombination(spelling(parsed))).toEqual(parsed);
    }),
  );
});

test.each([
  [
    'ctrl+shift+v',
    [
      'gnome-terminal-server',
      'org.wezfurlong.wezterm',
      'org.kde.konsole',
      'Alacritty',
      'foot',
      'xfce4-terminal',
    ],
  ],
  ['shift+insert', ['XTerm', 'URxvt', 'mintty']],
  ['ctrl+v', ['firefox', 'Steam', 'Mattermost', 'ConsoleWindowClass', '']],
])('%s pastes in %s', (keys, names) => {
  for (const name of names) expect(spelling(pasteKeysOf([name])), name).toBe(keys);
});

test.each([
  ['Keep = 5', 'Keep = 5\n[Sync]\nTray = true\n'],
  ['[sync] # mine\r\nFiles = true\r\n', '[sync] # mine\r\nTray = true\r\nFiles = true\r\n'],
  ['Sync = { Files = true }\n', undefined],
])('turning the tray on in %j keeps every other byte', (before, after) => {
  const { file } = machine();
  fs.writeFileSync(file, before);
  if (after) saveDesktop(file, { tray: true });
  else expect(() => saveDesktop(file, { tray: true })).toThrow();
  expect(fs.readFileSync(file, 'utf8')).toBe(after ?? before);
});
