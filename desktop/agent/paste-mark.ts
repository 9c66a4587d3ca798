// How `pk paste -clipboard` says that the next entry is no new copy, when it or the agent is too old to use the
// agent's socket. Sent on, a read-once secret would reach every machine. The mark is a size and a time, so it says
// nothing of the content.
import fs from 'node:fs';
import path from 'node:path';
import { SECOND } from '../../protocol/units.js';

const LIFE = 5 * SECOND;

const markIn = (cache: string): string => path.join(cache, 'pasted');

export function markPaste(cache: string, size: number): void {
  try {
    fs.mkdirSync(cache, { recursive: true, mode: 0o700 });
    fs.writeFileSync(markIn(cache), String(size), { mode: 0o600 });
  } catch {
    // A read-only home must not stop a paste.
  }
}

export function wasPasted(cache: string, size: number): boolean {
  try {
    // Either way, so that a clock that is set back does not keep a mark alive.
    const isFresh = Math.abs(Date.now() - fs.statSync(markIn(cache)).mtimeMs) <= LIFE;
    return isFresh && fs.readFileSync(markIn(cache), 'utf8') === String(size);
  } catch {
    // A mark that is missing or unreadable must not stop every copy.
    return false;
  }
}
