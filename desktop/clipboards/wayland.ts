import { resolve as resolvePath } from 'node:path';
import { pathToFileURL } from 'node:url';
import { KiB, utf8 } from '../../crypto/bytes.js';
import { PkError } from '../../protocol/errors.js';
import { SECOND } from '../../protocol/units.js';
import { OWNER_TIME, type Clipboard } from '../clipboard.js';
import { PNG } from '../entry.js';
import { ask, complained, follow, tell } from '../tools.js';
import { FILES, lines, readTyped, type TypedSource } from './typed.js';

const install = 'Install it with `sudo apt install wl-clipboard`, or `sudo dnf install wl-clipboard`';
const COPY = { command: 'wl-copy', install };
const PASTE = { command: 'wl-paste', install };

/** `wl-paste --watch` says nothing while the clipboard is empty, so only its not failing shows that it works. */
const START_TIME = 300;

// The command must take the content, or the program that offers it gets a broken pipe. It does so in the background,
// because wl-paste reports no further change until the command has ended, and a frozen owner would never let it.
const ON_CHANGE = `echo; exec 3<&0; timeout ${OWNER_TIME / SECOND} cat <&3 >/dev/null 2>&1 &`;

const listTypes = (signal?: AbortSignal): Promise<string[]> =>
  ask(PASTE, ['--list-types'], 64 * KiB, signal).then(lines, (error: unknown) =>
    complained(error, /No selection|Nothing is copied/) ? [] : Promise.reject(error as Error),
  );

function sourceOf(signal: AbortSignal | undefined): TypedSource {
  let listed: string[] = [];
  return {
    types: async () => (listed = await listTypes(signal)),
    async fetch(type, maxBytes) {
      const bytes = await ask(PASTE, ['--no-newline', '--type', type], maxBytes, signal);
      // A password may have been copied between the two questions, or the owner may have died halfway.
      if ((await listTypes(signal)).join() === listed.join()) return bytes;
      throw new PkError('clipboard', 'the clipboard changed while it was read');
    },
  };
}

/** wl-copy offers one type at a time. */
export const waylandClipboard: Clipboard = {
  name: 'wayland',
  place: resolvePath(process.env.XDG_RUNTIME_DIR ?? '/', process.env.WAYLAND_DISPLAY ?? 'wayland-0'),
  read: (maxBytes, { evenSecret, signal } = {}) => readTyped(sourceOf(signal), maxBytes, evenSecret),
  write: ({ kind, bytes }) =>
    tell(COPY, ['--type', kind === 'image' ? PNG : 'text/plain;charset=utf-8'], bytes),
  offer: ({ path, image }) =>
    tell(COPY, ['--type', image ? PNG : FILES], image ?? utf8(pathToFileURL(path).href)),
  async watch(onChange, onFailure, signal) {
    const isEmpty = (await listTypes(signal)).length === 0;
    let onOutput = onChange;
    // Its first line is for what is there already.
    const started = new Promise<void>((resolve) => {
      if (!isEmpty)
        onOutput = () => {
          onOutput = onChange;
          resolve();
        };
      setTimeout(resolve, isEmpty ? START_TIME : OWNER_TIME).unref();
    });
    const watching = follow(PASTE, ['--watch', 'sh', '-c', ON_CHANGE], () => onOutput(), signal);
    await Promise.race([watching, started]);
    onOutput = onChange;
    watching.catch(onFailure);
  },
};
