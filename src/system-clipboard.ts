// `-clipboard`: the system clipboard in place of standard input or output.
import { piecesOfBytes, type Sink } from '../client/content.js';
import { Collector } from '../crypto/bytes.js';
import type { Clipboard, Nothing } from '../desktop/clipboard.js';
import { findClipboard, noClipboard } from '../desktop/detect.js';
import { fingerprint } from '../desktop/echo.js';
import { entryOf } from '../desktop/entry.js';
import { markPaste } from '../desktop/paste-mark.js';
import { routeOf, type SyncSettings } from '../desktop/policy.js';
import { tellAgents } from '../desktop/presence.js';
import { PkError } from '../protocol/errors.js';
import { formatSize } from '../protocol/units.js';
import type { Config } from './config/config.js';
import { syncSettings } from './config/sync.js';
import type { Input } from './input.js';
import { cacheFolder } from './paths.js';

function open(config: Config): { clipboard: Clipboard; settings: SyncSettings } {
  const settings = syncSettings(config);
  const clipboard = findClipboard(settings.backend);
  if (!clipboard) throw noClipboard();
  return { clipboard, settings };
}

const overLimit = ({ maxBytes }: SyncSettings): string =>
  `is over ${formatSize(maxBytes)}, the [Sync] MaxBytes`;

export async function clipboardInput(config: Config, force: boolean): Promise<Input> {
  const { clipboard, settings } = open(config);
  const entry = await clipboard
    .read(settings.maxBytes, { evenSecret: force })
    .finally(() => clipboard.close?.());
  const anyway = 'so it was not sent. Use -force to send it anyway, perhaps with -once';
  if (typeof entry === 'string') {
    const problems: Record<Nothing, string> = {
      empty: 'is empty, so nothing was sent',
      secret: `holds what a password manager marked as secret, ${anyway}`,
      'other-type': 'holds neither text nor a PNG image, so nothing was sent',
      'too-large': overLimit(settings),
    };
    throw new PkError('clipboard', `the system clipboard ${problems[entry]}`);
  }
  if (!force && routeOf(settings, entry) === 'ignored')
    throw new PkError('clipboard', `the system clipboard's text matches [Sync] Ignore, ${anyway}`);
  return { content: piecesOfBytes(entry.bytes), onProgress: undefined };
}

export function clipboardOutput(config: Config): (size: number) => Sink {
  const { clipboard, settings } = open(config);
  return (size) => {
    if (size > settings.maxBytes)
      throw new PkError('too-large', `the clip ${overLimit(settings)}. Save it with -o PATH`);
    const content = new Collector();
    return {
      write: (piece) => Promise.resolve(content.append(piece)),
      async finish() {
        const entry = entryOf(content.bytes);
        if (!entry)
          throw new PkError('clipboard', 'the clip is neither text nor a PNG image. Save it with -o PATH');
        const cache = cacheFolder();
        if (!(await tellAgents(cache, () => ({ paste: fingerprint(entry) }))))
          markPaste(cache, entry.bytes.length);
        await clipboard.write(entry);
      },
    };
  };
}
