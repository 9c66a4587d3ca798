// The clipboard of Windows. Its native code is loaded at the first use.
import { onAbort } from '../../protocol/abort.js';
import { describe, PkError } from '../../protocol/errors.js';
import type { Clipboard } from '../clipboard.js';
import { filesEntry } from '../entries/entry.js';
import type * as Formats from '../windows/formats.js';

const load = (): Promise<typeof Formats> =>
  import('../windows/formats.js').catch((cause: unknown) => {
    throw new PkError('clipboard', `the clipboard needs koffi: ${describe(cause).split('\n', 1).join('')}`, {
      cause,
      advice: 'Install pk again, with its optional dependencies',
    });
  });

export const windowsClipboard: Clipboard = {
  name: 'windows',
  namesApps: true,
  read: async (maxBytes, options) => (await load()).read(maxBytes, options),
  write: async ({ kind, bytes, html }) =>
    (await load()).write(kind === 'image' ? { image: bytes } : { text: bytes, html }),
  offer: async ({ paths, image }) => (await load()).write({ text: filesEntry(paths).bytes, paths, image }),
  clear: async () => (await load()).write({}),
  watch: async (onChange, _onFailure, signal) => void onAbort(signal, (await load()).listen(onChange)),
};
