// A link that gives something: what it is, and on a click the thing itself.
import type { ClipInfo } from '../../client/clips/info.js';
import type { Sink } from '../../client/content.js';
import type { Holder } from '../../client/links/holder.js';
import { asText, extensionOf } from '../../client/media-type.js';
import { MiB } from '../../crypto/bytes.js';
import { hasCode } from '../../protocol/errors.js';
import { formatSize } from '../../protocol/units.js';
import { safeName } from '../archive/names.js';
import { zipInto } from '../archive/zip.js';
import { BlobBuilder, checkSize } from '../blobs.js';
import { copyToClipboard } from '../clipboard.js';
import { announce, button, element, part, sentence } from '../dom.js';
import { download } from '../download.js';
import { transferring } from '../transfers.js';
import { expiry, guardLeaving, hasEnded, say, show, showFailure } from './view.js';

const MAX_SHOWN = MiB;
const MAX_LISTED = 5;
const LABELS = { text: 'Show the text', file: 'Download', folder: 'Download as zip' };

function kindOf({ file, name, type, size }: ClipInfo): keyof typeof LABELS {
  if (file?.archive) return 'folder';
  return name === undefined && type === 'text/plain' && size <= MAX_SHOWN ? 'text' : 'file';
}

function savedName({ file, name, type }: ClipInfo): string {
  const given = file?.archive
    ? `${name?.replace(/\.tar$/, '') || 'files'}.zip`
    : name || `clip${extensionOf(type)}`;
  return safeName(given.replace(/^\./, '_'));
}

async function fetchContent(holder: Holder, info: ClipInfo): Promise<Blob> {
  const builder = new BlobBuilder();
  const leftOut: string[] = [];
  const state = { isWhole: false };
  const sink: Sink = {
    write: (piece) => builder.write(piece),
    finish: () => builder.finish().then(() => void (state.isWhole = true)),
  };
  const open = (_: ClipInfo, isLastCopy: boolean): Sink =>
    info.file?.archive ? zipInto(sink, isLastCopy ? undefined : (name) => leftOut.push(name)) : sink;
  await transferring('Receiving', (call) => holder.fetch(open, call)).catch((error: unknown) => {
    // The relay may have deleted its copy, though its answer was lost.
    if (!state.isWhole) throw error;
    say('left-out', 'The relay did not confirm that its copy is deleted, so the link may work again.');
  });
  if (leftOut.length > 0) {
    const more = leftOut.length > MAX_LISTED ? ` and ${leftOut.length - MAX_LISTED} more` : '';
    const names = leftOut.slice(0, MAX_LISTED).join(', ') + more;
    say('left-out', `The zip leaves out links and devices: ${names}. pk receive restores links.`);
  }
  return builder.blob;
}

export function offerClip(holder: Holder, info: ClipInfo): void {
  const kind = kindOf(info);
  const name = savedName(info);
  let isAtRisk = false;
  guardLeaving(() => isAtRisk);

  async function present(content: Blob): Promise<void> {
    const save = (): void => download(content, { name });
    const text = kind === 'text' ? asText(new Uint8Array(await content.arrayBuffer())) : undefined;
    const copy = async (): Promise<void> => {
      await copyToClipboard(Promise.resolve(content), info, false, text);
      isAtRisk = false;
      announce('Copied');
    };
    // A page is not told whether a download was kept.
    const settle = element('button', { type: 'button', hidden: !info.once }, 'I have saved it');
    settle.onclick = () => {
      isAtRisk = false;
      settle.hidden = true;
      say('once', 'The link is used up. You can close this page.');
    };
    const actions = [
      ...(text === undefined ? [] : [button('Copy', copy, 'primary')]),
      element('button', { type: 'button', onclick: save }, text === undefined ? 'Save again' : 'Download'),
      settle,
    ];
    part('actions').replaceChildren(...actions);
    actions[0]?.focus();
    if (info.once) {
      say('facts', formatSize(info.size));
      say('once', 'This page now has the only copy. Make sure that you have saved it before you leave.');
    }
    if (text !== undefined) return say('shown', text);
    say('outcome', 'It has arrived whole. Look for it in your downloads.');
    save();
  }

  const start = button(
    LABELS[kind],
    async () => {
      start.disabled = true;
      isAtRisk = info.once;
      say('refusal', '');
      const content = await fetchContent(holder, info).catch((error: unknown) => {
        start.disabled = isAtRisk = false;
        if (hasEnded(error)) return showFailure(error);
        if (hasCode(error, 'aborted')) return;
        const needsCommand = kind === 'folder' && hasCode(error, 'invalid', 'limit');
        say(
          'refusal',
          `Nothing was saved. ${sentence(error)}${needsCommand ? ' pk receive -o FILE saves the archive as it is.' : ''}`,
        );
      });
      if (content) await present(content);
    },
    'primary grow',
  );

  say('kind', kind);
  say('name', kind === 'text' ? 'A text for you' : name);
  say('facts', `${formatSize(info.size)} · ${expiry(info.expires)}`);
  show('clip');
  try {
    checkSize(info.size, 'it', 'pk receive');
  } catch (error) {
    return say('refusal', sentence(error));
  }
  if (info.once) say('once', 'This link works only once. Fetch it on the device where you need it.');
  part('actions').append(start);
}
