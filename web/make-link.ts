// Gives a clip to someone with no keys.
import type { ClipInfo } from '../client/clips/info.js';
import type { Context } from '../client/context.js';
import { send } from '../client/links/make.js';
import { piecesOfBlob } from './blobs.js';
import { copyToClipboard } from './clipboard.js';
import { confirmed } from './dialog.js';
import { announce, element } from './dom.js';
import { transferring } from './transfers.js';

export async function makeLink(context: Context, info: ClipInfo, fetch: () => Promise<Blob>): Promise<void> {
  const { name, file } = info;
  const once = element('input', { type: 'checkbox' });
  const terms = [
    element('p', {}, 'Whoever has the link can fetch this clip, and nothing else, for a day.'),
    element('label', { className: 'check' }, once, ' It works only once'),
  ];
  const content = await confirmed('Make a link?', 'Make the link', terms, fetch);
  const options = { name, file, size: content.size, once: once.checked, compress: file !== undefined };
  const { link } = await transferring('Making the link', (call) =>
    send(context, () => new URL('.', location.href).href, piecesOfBlob(content), { ...call, ...options }),
  );
  const shown = element('p', { className: 'address' }, link);
  await confirmed('The link is ready', 'Copy the link', [shown], () =>
    copyToClipboard(Promise.resolve(new Blob([link])), { ...info, name: undefined }, false, link),
  );
  announce('Copied');
}
