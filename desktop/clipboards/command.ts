// Any other clipboard, through the user's own `CopyCommand` and `PasteCommand`. It holds only text.
import { NO_BYTES, toHex } from '../../crypto/bytes.js';
import { sha256 } from '../../crypto/primitives.js';
import { onAbort } from '../../protocol/abort.js';
import { PkError } from '../../protocol/errors.js';
import { SECOND } from '../../protocol/units.js';
import type { Clipboard } from '../clipboard.js';
import { entryOf, filesEntry } from '../entries/entry.js';
import { textOf } from './terminal.js';
import { ask, exitCodeOf, tell, type Tool } from './tools.js';

const POLL_INTERVAL = SECOND / 2;

export interface Commands {
  copyCommand?: string;
  pasteCommand?: string;
  maxBytes: number;
}

function toolOf(key: string, command: string | undefined): Tool {
  if (command) return { command, key, install: `Mend [Sync] ${key}` };
  throw new PkError('config', `that needs a [Sync] ${key}`, {
    advice: 'Set it, or let Direction say that pk sync goes one way only',
  });
}

export function commandClipboard({ copyCommand, pasteCommand, maxBytes: limit }: Commands): Clipboard {
  let watcher: { seen: string; onChange: () => void } | undefined;
  let turn: Promise<unknown> = Promise.resolve();
  const inTurn = <Result>(work: () => Promise<Result>): Promise<Result> => (turn = turn.then(work, work));

  /** Many tools fail on an empty clipboard. A shell has codes from 126 for a command that it cannot run. */
  const fetch = async (maxBytes: number, signal?: AbortSignal): Promise<Uint8Array | undefined> =>
    ask(toolOf('PasteCommand', pasteCommand), [], maxBytes, signal).catch((error: unknown) =>
      (exitCodeOf(error) ?? Infinity) < 126 ? NO_BYTES : Promise.reject(error as Error),
    );
  const look = (): Promise<string> =>
    fetch(limit).then((bytes) => (bytes ? toHex(sha256(bytes)) : 'too-large'));

  async function isChanged(): Promise<boolean> {
    if (!watcher) return false;
    const { seen, onChange } = watcher;
    watcher.seen = await look();
    if (watcher.seen !== seen) onChange();
    return watcher.seen !== seen;
  }

  const put = (text: Uint8Array): Promise<'written' | 'overtaken'> =>
    inTurn(async () => {
      if (await isChanged()) return 'overtaken';
      await tell(toolOf('CopyCommand', copyCommand), [], text);
      await isChanged();
      return 'written';
    });

  return {
    name: 'command',
    place: `${copyCommand}\n${pasteCommand}`,
    async read(maxBytes, { signal } = {}) {
      const bytes = await fetch(maxBytes, signal);
      if (!bytes) return 'too-large';
      return bytes.length === 0 ? 'empty' : (entryOf(bytes) ?? 'other-type');
    },
    write: async (entry) => put(textOf(entry, 'CopyCommand')),
    offer: ({ paths }) => put(filesEntry(paths).bytes),
    clear: () => put(NO_BYTES),
    catchUp: () => inTurn(isChanged),
    async watch(onChange, onFailure, signal) {
      watcher = { seen: await look(), onChange };
      let timer: NodeJS.Timeout | undefined;
      const poll = (): void => {
        if (!signal.aborted)
          timer = setTimeout(() => void inTurn(isChanged).then(poll, onFailure), POLL_INTERVAL);
      };
      poll();
      onAbort(signal, () => clearTimeout(timer));
    },
  };
}
