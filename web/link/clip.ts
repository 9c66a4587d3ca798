// A link that gives something: what it is, and on a click the thing itself.
import type { ClipInfo } from '../../client/clips/info.js';
import type { Holder } from '../../client/links/holder.js';
import { asText, extensionOf, SAMPLE_SIZE, sniff } from '../../client/media-type.js';
import { MiB } from '../../crypto/bytes.js';
import { hasCode } from '../../protocol/errors.js';
import { formatSize } from '../../protocol/units.js';
import { safeName } from '../archive/names.js';
import { checkSize } from '../blobs.js';
import { copyToClipboard } from '../clipboard.js';
import { announce, button, element, part, sentence } from '../dom.js';
import { download } from '../download.js';
import { listingOf, saveAsZip, zipName } from '../folder.js';
import { IMAGE_TYPES } from '../kind.js';
import { hold, save, supplyOf, type Received, type Supply } from '../saving/save.js';
import { transferring } from '../transfers.js';
import { expiry, guardLeaving, hasEnded, say, show, showFailure, showNote } from './view.js';

const MAX_SHOWN = MiB;
/** Up to this size, a picture or a folder is fetched unasked. */
const MAX_PREVIEWED = 8 * MiB;
const LABELS = { text: 'Show the text', picture: 'Download', file: 'Download', folder: 'Download as zip' };

function kindOf({ file, name, type = '', size }: ClipInfo): keyof typeof LABELS {
  if (file?.archive) return 'folder';
  if (IMAGE_TYPES.includes(type)) return 'picture';
  return name === undefined && type === 'text/plain' && size <= MAX_SHOWN ? 'text' : 'file';
}

function savedName({ file, name, type }: ClipInfo): string {
  return safeName((file?.archive ? zipName(name) : name || `clip${extensionOf(type)}`).replace(/^\./, '_'));
}

/** The content's own bytes decide whether it is a picture, and not the type that its sender gave. */
async function showPicture(content: Blob, alt: string): Promise<void> {
  const { type } = sniff(new Uint8Array(await content.slice(0, SAMPLE_SIZE).arrayBuffer()));
  if (!IMAGE_TYPES.includes(type) || document.getElementById('picture')) return;
  const src = URL.createObjectURL(content.slice(0, content.size, type));
  const picture = element('img', { id: 'picture', src, alt, onerror: () => picture.remove() });
  part('item').before(picture);
}

export function offerClip(holder: Holder, info: ClipInfo): void {
  const { size, once } = info;
  const [kind, name] = [kindOf(info), savedName(info)];
  let supply: Supply = (sink, call) => holder.fetch(() => sink, call);
  let previewing: Promise<unknown> = Promise.resolve();
  let isAtRisk = false;
  guardLeaving(() => isAtRisk);

  async function list(): Promise<void> {
    const listing = await transferring('Reading the list of files', (call) => listingOf(supply, call));
    lister.remove();
    part('clip').append(listing);
  }

  /** What it has fetched is saved from the page, without a second fetch. */
  async function preview(): Promise<void> {
    const { held } = await hold(size, supply, {});
    supply = supplyOf(held);
    await (kind === 'picture' ? showPicture(held, name) : list());
  }

  async function receive(): Promise<Received & { lack?: string }> {
    await previewing;
    if (kind === 'text') return transferring('Receiving the text', (call) => hold(size, supply, call));
    return (kind === 'folder' ? saveAsZip : save)({ name, size, isLastCopy: once }, supply);
  }

  function showSpent(): void {
    isAtRisk = false;
    say('once', 'The link is used up. You can close this page.');
  }

  async function offerHeld(held: Blob): Promise<void> {
    const text = kind === 'text' ? asText(new Uint8Array(await held.arrayBuffer())) : undefined;
    const again = (): void => download(held, { name });
    const copy = async (): Promise<void> => {
      await copyToClipboard(Promise.resolve(held), info, false, text);
      isAtRisk = false;
      announce('Copied');
    };
    // A page is not told whether a download was kept.
    const settle = element('button', { type: 'button', hidden: !once }, 'I have saved it');
    settle.onclick = () => ((settle.hidden = true), showSpent());
    const actions = [
      ...(text === undefined ? [] : [button('Copy', copy, 'primary')]),
      element('button', { type: 'button', onclick: again }, text === undefined ? 'Save again' : 'Download'),
      settle,
    ];
    part('actions').replaceChildren(...actions, ...(lister.isConnected ? [lister] : []));
    actions[0]?.focus();
    if (once)
      say('once', 'This page now has the only copy. Make sure that you have saved it before you leave.');
    if (kind === 'picture') await showPicture(held, name);
    if (text !== undefined) {
      say('outcome', '');
      say('shown', text);
    } else if (kind === 'text') again();
  }

  function refuse(error: unknown): void {
    isAtRisk = false;
    if (hasEnded(error)) return showFailure(error);
    if (hasCode(error, 'aborted')) return;
    const needsCommand = kind === 'folder' && hasCode(error, 'invalid', 'limit');
    const next = needsCommand
      ? ' pk receive -o FILE saves the archive as it is.'
      : once
        ? ' The link is not used up.'
        : '';
    say('refusal', `The download failed. ${sentence(error)}${next}`);
  }

  async function take(): Promise<void> {
    start.disabled = true;
    isAtRisk = once;
    for (const id of ['refusal', 'outcome']) say(id, '');
    const received = await receive().catch(refuse);
    start.disabled = false;
    if (!received) return;
    const { held, lack = '', isUnconfirmed } = received;
    say(
      'left-out',
      isUnconfirmed
        ? 'The relay did not confirm that its copy is deleted, so the link may work again.'
        : lack,
    );
    say('outcome', '✓ It has arrived whole. Look for it in your downloads.');
    if (once) say('facts', formatSize(size));
    if (held) return offerHeld(held);
    if (!once) return;
    start.remove();
    showSpent();
  }

  const start = button(LABELS[kind], take, 'primary grow');
  const lister = button('List the files', () => {
    lister.disabled = true;
    return list().finally(() => (lister.disabled = false));
  });

  say('title', `An encrypted ${kind} for you`);
  showNote('clip', info.note);
  part('kind').classList.add(kind);
  say('name', kind === 'text' ? 'Text' : name);
  say('facts', `${formatSize(size)} · ${expiry(info.expires)}`);
  show('clip');
  try {
    if (!isSecureContext) checkSize(size);
  } catch (error) {
    return say(
      'refusal',
      `${sentence(error)} Run pk receive with this link, or ask its sender for an HTTPS one.`,
    );
  }
  part('actions').append(start);
  if (once) return say('once', 'This link works only once. Fetch it on the device where you need it.');
  const isPreviewed = size <= MAX_PREVIEWED && (kind === 'picture' || kind === 'folder');
  // A preview that fails leaves the page as it is, and the button reports for itself.
  if (isPreviewed) previewing = preview().catch(() => undefined);
  else if (kind === 'folder') part('actions').append(lister);
}
