import { resolve as resolvePath } from 'node:path';
import { KiB, NO_BYTES, utf8 } from '../../crypto/bytes.js';
import { PkError } from '../../protocol/errors.js';
import { SECOND } from '../../protocol/units.js';
import { OWNER_TIME, type Clipboard, type Entry, type SavedFiles, type Selection } from '../clipboard.js';
import { typeOf, uriOf } from '../entries/entry.js';
import { startKeeper } from './keeper.js';
import { ask, complained, follow, tell } from './tools.js';
import { FILES, lines, readTyped, targetsOf, type TypedSource } from './typed.js';

const install = 'Install it with `sudo apt install wl-clipboard`, or `sudo dnf install wl-clipboard`';
const COPY = { command: 'wl-copy', install };
const PASTE = { command: 'wl-paste', install };

/** `wl-paste --watch` says nothing while the clipboard is empty, so only its not failing shows that it works. */
const START_TIME = 300;

// The command must take the content, or the program that offers it gets a broken pipe. It does so in the background,
// because wl-paste reports no further change until the command has ended, and a frozen owner would never let it.
const ON_CHANGE = `echo; exec 3<&0; timeout ${OWNER_TIME / SECOND} cat <&3 >/dev/null 2>&1 &`;

const listTypes = (flags: string[], signal?: AbortSignal): Promise<string[]> =>
  ask(PASTE, [...flags, '--list-types'], 64 * KiB, signal).then(lines, (error: unknown) =>
    complained(error, /No selection|Nothing is copied/) ? [] : Promise.reject(error as Error),
  );

function explain(cause: unknown): never {
  if (!complained(cause, /data-control|Watch mode|no keyboard/)) throw cause;
  throw new PkError('clipboard', 'this desktop lets no Wayland program watch the clipboard', {
    cause,
    advice:
      'On GNOME, pk watches through Xwayland: install the package xwayland, log in again, and run pk sync where DISPLAY is set, with no [Sync] Backend. Until then, `pk copy -clipboard` and `pk paste -clipboard` work',
  });
}

function sourceOf(flags: string[], signal: AbortSignal | undefined): TypedSource {
  let listed: string[] = [];
  return {
    types: async () => (listed = await listTypes(flags, signal)),
    async fetch(type, maxBytes) {
      const bytes = await ask(PASTE, [...flags, '--no-newline', '--type', type], maxBytes, signal);
      // A password may have been copied between the two questions, or the owner may have died halfway.
      if ((await listTypes(flags, signal)).join() === listed.join()) return bytes ?? 'too-large';
      throw new PkError('clipboard', 'the clipboard changed while it was read');
    },
  };
}

export function waylandClipboard(selection: Selection = 'clipboard'): Clipboard {
  const flags = selection === 'primary' ? ['--primary'] : [];
  const inOneType = (content: Entry | SavedFiles): [type: string, bytes: Uint8Array] => {
    if ('kind' in content)
      return [content.kind === 'image' ? typeOf(content.bytes) : 'text/plain;charset=utf-8', content.bytes];
    return content.image
      ? [typeOf(content.image), content.image]
      : [FILES, utf8(content.paths.map(uriOf).join('\r\n'))];
  };
  /** wl-copy is small and quick, but offers one type. It gets what has only one, and what pk's keeper cannot offer. */
  async function put(content: Entry | SavedFiles): Promise<'written'> {
    if (!('kind' in content) || content.html) {
      const holding = startKeeper({ display: 'wayland', selection, targets: targetsOf(content) });
      if (
        await holding.then(
          () => true,
          () => false,
        )
      )
        return 'written';
    }
    const [type, bytes] = inOneType(content);
    return tell(COPY, [...flags, '--type', type], bytes);
  }
  return {
    name: 'wayland',
    place: resolvePath(process.env.XDG_RUNTIME_DIR ?? '/', process.env.WAYLAND_DISPLAY ?? 'wayland-0'),
    read: (maxBytes, options) => readTyped(sourceOf(flags, options?.signal), maxBytes, options),
    write: put,
    offer: put,
    clear: () => tell(COPY, [...flags, '--clear'], NO_BYTES),
    async watch(onChange, onFailure, signal) {
      const isEmpty = (await listTypes(flags, signal).catch(explain)).length === 0;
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
      const watching = follow(
        PASTE,
        [...flags, '--watch', 'sh', '-c', ON_CHANGE],
        () => onOutput(),
        signal,
      ).catch(explain);
      await Promise.race([watching, started]);
      onOutput = onChange;
      watching.catch(onFailure);
    },
  };
}
