import { pathToFileURL } from 'node:url';
import { KiB, utf8 } from '../../crypto/bytes.js';
import { onAbort } from '../../protocol/abort.js';
import type { Clipboard } from '../clipboard.js';
import { PNG, textEntry } from '../entry.js';
import { ask, complained, tell } from '../tools.js';
import { FILES, lines, readTyped, UTF8_TEXT, type TypedSource } from './typed.js';
import type { X11Connection } from './x11-connection.js';

const XCLIP = {
  command: 'xclip',
  install: 'Install it with `sudo apt install xclip`, or `sudo dnf install xclip`',
};
const asType = (type: string): string[] => ['-selection', 'clipboard', '-target', type];

const source: TypedSource = {
  types: () =>
    ask(XCLIP, [...asType('TARGETS'), '-out'], 64 * KiB).then(lines, (error: unknown) =>
      complained(error, /not available/) ? [] : Promise.reject(error as Error),
    ),
  fetch: (type, maxBytes) => ask(XCLIP, [...asType(type), '-out'], maxBytes),
};

export function x11Clipboard(): Clipboard {
  let connection: X11Connection | undefined;
  const write: Clipboard['write'] = ({ kind, bytes }) =>
    tell(XCLIP, [...asType(kind === 'image' ? PNG : 'UTF8_STRING'), '-in'], bytes);
  return {
    name: 'x11',
    read: (maxBytes, evenSecret) => readTyped(source, maxBytes, evenSecret),
    write,
    offer({ path, image }) {
      if (!connection) return write(image ? { kind: 'image', bytes: image } : textEntry(path));
      const uri = pathToFileURL(path).href;
      return connection.offer({
        ...(image && { [PNG]: image }),
        [FILES]: utf8(`${uri}\r\n`),
        'x-special/gnome-copied-files': utf8(`copy\n${uri}`),
        ...Object.fromEntries(UTF8_TEXT.map((type) => [type, utf8(path)])),
      });
    },
    async watch(onChange, onFailure, signal) {
      const { X11Connection } = await import('./x11-connection.js');
      connection = await X11Connection.open(onChange, (error) => signal.aborted || onFailure(error));
      onAbort(signal, () => connection?.close());
    },
  };
}
