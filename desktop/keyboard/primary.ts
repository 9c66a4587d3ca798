// xterm and rxvt have a key only for pasting the selection, and none for the clipboard.
import { MiB } from '../../crypto/bytes.js';
import { BACKENDS } from '../clipboards/detect.js';

const MAX_BYTES = 16 * MiB;

/** Makes the clipboard's text the selection too. Returns whether there is such a text. */
export async function selectClipboardText(backend: 'x11' | 'wayland'): Promise<boolean> {
  const clipboard = BACKENDS[backend]({ maxBytes: MAX_BYTES }, 'clipboard');
  const found = await clipboard.read(MAX_BYTES).finally(() => clipboard.close?.());
  if (typeof found === 'string' || found.kind !== 'text') return false;
  await BACKENDS[backend]({ maxBytes: MAX_BYTES }, 'primary').write(found);
  return true;
}
