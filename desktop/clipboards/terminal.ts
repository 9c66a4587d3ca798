// The clipboards that a terminal has: tmux's buffers, and the terminal's own by OSC 52. Both hold only text.
import fs from 'node:fs';
import { KiB, NO_BYTES } from '../../crypto/bytes.js';
import { onAbort } from '../../protocol/abort.js';
import { failure, PkError } from '../../protocol/errors.js';
import { SECOND } from '../../protocol/units.js';
import type { Clipboard, Entry, Written } from '../clipboard.js';
import { entryOf, filesEntry } from '../entries/entry.js';
import { ask, complained, tell } from './tools.js';
import { lines } from './typed.js';

const TMUX = { command: 'tmux', install: 'Install it with `sudo apt install tmux`, or `brew install tmux`' };

/** tmux announces no change of its buffers before version 3.4. */
const POLL_INTERVAL = SECOND;

/** It makes 100,000 characters of base64, beyond which some terminals cut the text short. */
const MAX_OSC52 = 74_994;

export function textOf({ kind, bytes }: Entry, holder: string): Uint8Array {
  if (kind === 'image')
    throw new PkError(
      'clipboard',
      `${holder} holds only text, and the clip is an image. Save it with \`pk paste -o PATH\``,
    );
  return bytes;
}

/** Newest first. Buffers that someone has named are no part of the clipboard. */
async function listBuffers(): Promise<string[]> {
  const listing = await ask(TMUX, ['list-buffers', '-F', '#{buffer_name}'], 1024 * KiB);
  return lines(listing).filter((name) => /^buffer\d+$/.test(name));
}

export function tmuxClipboard(): Clipboard {
  let watcher: { seen: string[]; onChange: () => void } | undefined;
  let looking = Promise.resolve(false);

  /** Whether there is a new buffer. Looks take turns, so that each buffer is new once. */
  const look = (): Promise<boolean> => {
    const compare = async (): Promise<boolean> => {
      if (!watcher) return false;
      const now = await listBuffers();
      // When the top buffer is deleted, the one beneath it is no new copy.
      const isNew = now[0] !== undefined && !watcher.seen.includes(now[0]);
      watcher.seen = now;
      if (isNew) watcher.onChange();
      return isNew;
    };
    return (looking = looking.then(compare, compare));
  };

  const write: Clipboard['write'] = async (entry) => {
    const text = textOf(entry, 'tmux');
    if (await look()) return 'overtaken';
    // With -w, tmux also sets the clipboard of the terminal that it is shown in.
    await tell(TMUX, ['load-buffer', '-w', '-'], text);
    await look();
    return 'written';
  };

  return {
    name: 'tmux',
    place: process.env.TMUX?.split(',')[0],
    async read(maxBytes, { signal } = {}) {
      try {
        const bytes = await ask(TMUX, ['save-buffer', '-'], maxBytes, signal);
        return bytes ? (entryOf(bytes) ?? 'other-type') : 'too-large';
      } catch (error) {
        if (complained(error, /no buffers?/)) return 'empty';
        throw error;
      }
    },
    write,
    offer: ({ paths }) => write(filesEntry(paths)),
    catchUp: look,
    clear: async () => (await look()) || tell(TMUX, ['delete-buffer'], NO_BYTES),
    async watch(onChange, onFailure, signal) {
      watcher = { seen: await listBuffers(), onChange };
      const timer = setInterval(() => void look().catch(onFailure), POLL_INTERVAL);
      onAbort(signal, () => clearInterval(timer));
    },
  };
}

const writeOnly = (): Promise<never> =>
  Promise.reject(
    new PkError(
      'clipboard',
      "a terminal's clipboard can only be written. Pipe the text to `pk copy`, or run pk on the desktop",
    ),
  );

async function writeOsc52(entry: Entry): Promise<Written> {
  const text = textOf(entry, "a terminal's clipboard");
  if (text.length > MAX_OSC52)
    throw new PkError('too-large', `a terminal's clipboard takes ${MAX_OSC52} bytes at most`);
  await fs.promises
    .writeFile('/dev/tty', `\x1b]52;c;${Buffer.from(text).toString('base64')}\x07`, { flag: 'r+' })
    .catch((error: unknown) => {
      throw failure('clipboard', 'there is no terminal to give the text to (over SSH, use ssh -t)', error);
    });
  return 'written';
}

export const osc52Clipboard: Clipboard = {
  name: 'osc52',
  place: process.env.SSH_TTY,
  read: writeOnly,
  write: writeOsc52,
  offer: ({ paths }) => writeOsc52(filesEntry(paths)),
  // pk cannot see whether the terminal holds something else by now.
  clear: () => Promise.resolve(),
  watch: writeOnly,
};
