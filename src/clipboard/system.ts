// `-clipboard`: the system clipboard in place of standard input or output.
import { fetchHtml, storeHtml } from '../../client/clips/extras.js';
import type { ClipInfo } from '../../client/clips/info.js';
import { collectingIn, piecesOfBytes, type Sink } from '../../client/content.js';
import type { FileContent } from '../../client/files/source.js';
import { Collector } from '../../crypto/bytes.js';
import { fingerprint } from '../../desktop/agent/echo.js';
import { markPaste } from '../../desktop/agent/paste-mark.js';
import type { SyncSettings } from '../../desktop/agent/policy.js';
import { tellAgents } from '../../desktop/agent/presence.js';
import type { Clipboard, Entry, Nothing, SavedFiles } from '../../desktop/clipboard.js';
import { findClipboard, noClipboard } from '../../desktop/clipboards/detect.js';
import { entryOf } from '../../desktop/entries/entry.js';
import { clipOf, type Refusal } from '../../desktop/entries/outgoing.js';
import { formsOf, put, saveReceived } from '../../desktop/entries/received.js';
import { describe, PkError } from '../../protocol/errors.js';
import { formatSize } from '../../protocol/units.js';
import { clientContext } from '../config/client.js';
import type { Config } from '../config/config.js';
import { syncSettings } from '../config/sync.js';
import type { Invocation } from '../invocation.js';
import { cacheFolder } from '../paths.js';

function open(config: Config): { clipboard: Clipboard; settings: SyncSettings } {
  const settings = syncSettings(config);
  const clipboard = findClipboard(settings);
  if (!clipboard) throw noClipboard();
  return { clipboard, settings };
}

const overLimit = ({ maxBytes }: SyncSettings): string =>
  `is over ${formatSize(maxBytes)}, the [Sync] MaxBytes`;

export async function clipboardInput(
  { action, flags, reporter, signal }: Invocation,
  config: Config,
): Promise<FileContent & Pick<ClipInfo, 'html'>> {
  const { clipboard, settings } = open(config);
  const { force, once, ttl, keep } = flags;
  const found = await clipboard
    .read(settings.maxBytes, { evenSecret: force, withHtml: settings.html && action === 'copy' })
    .finally(() => clipboard.close?.());
  const warn = (message: string): void => reporter.warn(message, true);
  const clip = typeof found === 'string' ? found : await clipOf(found, settings, { force, warn, signal });
  if (typeof clip === 'string') {
    const anyway = 'so it was not sent. Use -force to send it anyway, perhaps with -once';
    const problems: Record<Nothing | Refusal, string> = {
      empty: ' is empty, so nothing was sent',
      cleared: ' is empty, so nothing was sent',
      secret: ` holds what a password manager marked as secret, ${anyway}`,
      ignored: `'s text matches [Sync] Ignore, ${anyway}`,
      app: ` was filled by a program that [Sync] IgnoreApps or OnlyApps bars, ${anyway}`,
      files: ' holds files, which are sent only with [Sync] Files = true. Or name them: pk copy PATH',
      'other-type': ' holds no text, image or files, so nothing was sent',
      'too-large': ` ${overLimit(settings)}`,
    };
    throw new PkError('clipboard', `the system clipboard${problems[clip]}`);
  }
  const { bytes, html, ...facts } = clip;
  return {
    ...facts,
    content: piecesOfBytes(bytes),
    html: html && (await storeHtml(clientContext(config), html, { once, ttl, keep, signal })),
  };
}

export function clipboardOutput(
  { reporter, signal }: Invocation,
  config: Config,
  isForeign: boolean,
): (info: Partial<ClipInfo>, durable: boolean) => Sink {
  const { clipboard, settings } = open(config);
  const cache = cacheFolder();
  const warn = (message: string): undefined => {
    reporter.warn(message, true);
  };

  async function contentOf(
    info: Partial<ClipInfo>,
    bytes: Uint8Array,
    durable: boolean,
  ): Promise<Entry | SavedFiles> {
    const { name, file, html, channel = '' } = info;
    const entry = file?.archive ? undefined : entryOf(bytes);
    if (settings.files && (!entry || name !== undefined)) {
      const paths = await saveReceived(cache, info, bytes, { warn, signal, durable, isForeign });
      return { paths, image: entry?.kind === 'image' ? bytes : undefined };
    }
    if (!entry)
      throw new PkError(
        'clipboard',
        'the clip is no text or image. Save it with -o PATH, or set [Sync] Files = true to paste it as a file',
      );
    if (!html || !settings.html || isForeign) return entry;
    const fetching = fetchHtml(clientContext(config), { channel, html }, settings.maxBytes, signal);
    return {
      ...entry,
      html: await fetching.catch((error: unknown) =>
        warn(`the text comes without its HTML: ${describe(error)}`),
      ),
    };
  }

  return (info, durable) => {
    if ((info.size ?? 0) > settings.maxBytes)
      throw new PkError('too-large', `the clip ${overLimit(settings)}. Save it with -o PATH`);
    const received = new Collector();
    return collectingIn(received, async () => {
      const content = await contentOf(info, received.bytes, durable);
      for (const entry of formsOf(content).slice(0, 1))
        if (!(await tellAgents(cache, () => ({ paste: fingerprint(entry) }))).some(Boolean))
          markPaste(cache, entry.bytes.length);
      await put(clipboard, content);
    });
  };
}
