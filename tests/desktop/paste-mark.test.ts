import fs from 'node:fs';
import path from 'node:path';
import { expect, onTestFinished, test, vi } from 'vitest';
import { markPaste, wasPasted } from '../../desktop/agent/paste-mark.js';
import { temporaryFolder } from '../support/sandbox.js';

test('a mark holds for its own size and moment, and one that cannot be read is none', () => {
  const cache = temporaryFolder();
  const mark = path.join(cache, 'pasted');
  expect(wasPasted(cache, 7)).toBe(false);
  markPaste(cache, 7);
  const now = vi.spyOn(Date, 'now');
  onTestFinished(() => now.mockRestore());
  const after = (delay, size) => (
    now.mockReturnValue(fs.statSync(mark).mtimeMs + delay),
    wasPasted(cache, size)
  );
  expect([after(0, 7), after(0, 8), after(6000, 7), after(-6000, 7)]).toEqual([true, false, false, false]);
  fs.rmSync(mark);
  fs.mkdirSync(mark);
  expect(after(0, 7)).toBe(false);
});
