// The clipboards that a terminal has: tmux's buffers, and the terminal's own by OSC 52. Both hold only text.
import fs from 'node:fs';
import { KiB } from '../../crypto/bytes.js';
import { onAbort } from '../../protocol/abort.js';
import { failure, PkError } from '../../protocol/errors.js';
import { SECOND } from '../../protocol/units.js';
import type { Clipboard, Entry } from '../clipboard.js';
import { entryOf, textEntry } from '../entry.js';
import { ask, complained, tell } from '../tools.js';
import { lines } from './typed.js';

const TMUX = { command: 'tmux', install: 'Install it with `sudo apt install tmux`, or `brew install tmux`' };

/** tmux announces no change of its buffers before version 3.4. */
const POLL_INTERVAL = SECOND;

/** It makes 100,000 characters of base64, beyond which some terminals cut the text short. */
const MAX_OSC52 = 74_994;

function textOf({ kind, bytes }: Entry, holder: string): Uint8Array {
  if (kind !== 'text')
    throw new PkError(
      'clipboard',
      `${holder} holds only text, and the clip is an image. Save it with \`pk paste -o PATH\``,
    );
  return bytes;
}

// With -w, tmux also sets the clipboard of the terminal that it is shown in.
const writeBuffer: Clipboard['write'] = async (entry) =>
  tell(TMUX, ['load-buffer', '-w', '-'], textOf(entry, 'tmux'));

export const tmuxClipboard: Clipboard = {
  name: 'tmux',
  async read(maxBytes) {
    try {
      const bytes = await ask(TMUX, ['save-buffer', '-'], maxBytes);
      return bytes ? (entryOf(bytes) ?? 'other-type') : 'too-large';
    } catch (error) {
      if (complained(error, /no buffers?/)) return 'empty';
      throw error;
    }
  },
  write: writeBuffer,
  offer: ({ path }) => writeBuffer(textEntry(path)),
  async watch(onChange, onFailure, signal) {
    const look = async (): Promise<string[]> => {
      const listing = await ask(
        TMUX,
        ['list-buffers', '-F', '#{buffer_name} #{buffer_created} #{buffer_size}'],
        1024 * KiB,
      );
      return lines(listing);
    };
    let seen = await look();
    const compare = (now: string[]): void => {
      // When the top buffer is deleted, the one beneath it is no new copy.
      if (now[0] !== undefined && !seen.includes(now[0])) onChange();
      seen = now;
    };
    const timer = setInterval(() => void look().then(compare, onFailure), POLL_INTERVAL);
    onAbort(signal, () => clearInterval(timer));
  },
};

const writeOnly = (): Promise<never> =>
  Promise.reject(
    new PkError(
      'clipboard',
      "a terminal's clipboard can only be written. Pipe the text to `pk copy`, or run pk on the desktop",
    ),
  );

async function writeOsc52(entry: Entry): Promise<void> {
  const text = textOf(entry, "a terminal's clipboard");
  if (text.length > MAX_OSC52)
    throw new PkError('too-large', `a terminal's clipboard takes ${MAX_OSC52} bytes at most`);
  await fs.promises
    .writeFile('/dev/tty', `\x1b]52;c;${Buffer.from(text).toString('base64')}\x07`, { flag: 'r+' })
    .catch((error: unknown) => {
      throw failure('clipboard', 'there is no terminal to give the text to (over SSH, use ssh -t)', error);
    });
}

export const osc52Clipboard: Clipboard = {
  name: 'osc52',
  read: writeOnly,
  write: writeOsc52,
  offer: ({ path }) => writeOsc52(textEntry(path)),
  watch: writeOnly,
};
