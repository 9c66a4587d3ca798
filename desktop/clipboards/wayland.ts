import { pathToFileURL } from 'node:url';
import { KiB, utf8 } from '../../crypto/bytes.js';
import type { Clipboard } from '../clipboard.js';
import { PNG } from '../entry.js';
import { ask, complained, follow, tell } from '../tools.js';
import { FILES, lines, readTyped, type TypedSource } from './typed.js';

const install = 'Install it with `sudo apt install wl-clipboard`, or `sudo dnf install wl-clipboard`';
const COPY = { command: 'wl-copy', install };
const PASTE = { command: 'wl-paste', install };

/** `wl-paste --watch` says nothing while the clipboard is empty, so only its not failing shows that it works. */
const START_TIME = 300;

const source: TypedSource = {
  types: () =>
    ask(PASTE, ['--list-types'], 64 * KiB).then(lines, (error: unknown) =>
      complained(error, /No selection|Nothing is copied/) ? [] : Promise.reject(error as Error),
    ),
  fetch: (type, maxBytes) => ask(PASTE, ['--no-newline', '--type', type], maxBytes),
};

/** wl-copy offers one type at a time. */
export const waylandClipboard: Clipboard = {
  name: 'wayland',
  read: (maxBytes, evenSecret) => readTyped(source, maxBytes, evenSecret),
  write: ({ kind, bytes }) =>
    tell(COPY, ['--type', kind === 'image' ? PNG : 'text/plain;charset=utf-8'], bytes),
  offer: ({ path, image }) =>
    tell(COPY, ['--type', image ? PNG : FILES], image ?? utf8(pathToFileURL(path).href)),
  async watch(onChange, onFailure, signal) {
    // The command must take the content, or the program that offers it gets a broken pipe.
    const watching = follow(PASTE, ['--watch', 'sh', '-c', 'echo; exec cat >/dev/null'], onChange, signal);
    await Promise.race([watching, new Promise((resolve) => setTimeout(resolve, START_TIME))]);
    watching.catch(onFailure);
  },
};
