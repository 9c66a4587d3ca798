// A link that takes something: files, folders and texts, sent one after another.
import type { Holder } from '../../client/links/holder.js';
import { hasCode, PkError } from '../../protocol/errors.js';
import { formatSize } from '../../protocol/units.js';
import { droppedParcels, fileParcel, pickedFolder, unnamedParcel, type Packed } from '../archive/pack.js';
import { acting, button, byId, element, onDrop, onPick, part, sentence } from '../dom.js';
import { transferring } from '../transfers.js';
import { expiry, guardLeaving, hasEnded, say, show, showFailure, showNote } from './view.js';

export async function offerRequest(holder: Holder): Promise<void> {
  const text = byId('text', HTMLTextAreaElement);
  let queue: Promise<unknown> = Promise.resolve();
  let waiting = 0;

  /** Returns the request's note. */
  async function showRoom(): Promise<string | undefined> {
    const { maxBytes, expires, note } = await holder.room({});
    say(
      'room',
      `${maxBytes > 0 ? `Room for ${formatSize(maxBytes)}` : 'No room is left'} · ${expiry(expires)}`,
    );
    return note;
  }

  async function upload(packed: Packed): Promise<void> {
    const { title, size, facts } = packed;
    await transferring(`Sending ${title}`, (call) =>
      holder.upload(packed.read(), { ...call, ...facts, size }),
    );
  }

  /** Resolves with whether it has arrived. */
  function send(packed: Packed): Promise<boolean> {
    const status = element('p', { className: 'hint' }, 'Not there yet. Keep this page open.');
    const size = element('span', { className: 'facts' }, formatSize(packed.size));
    const title = element('bdi', { className: 'name grow' }, packed.title);
    const row = element(
      'li',
      { className: 'card' },
      element('div', { className: 'row' }, title, size),
      status,
    );
    part('sent').prepend(row);
    row.scrollIntoView({ block: 'nearest' });
    waiting++;
    const sending = queue.then(async () => {
      try {
        await upload(packed);
        Object.assign(status, { className: 'arrived', textContent: '✓ It has arrived safely.' });
        showRoom().catch(() => undefined);
        return true;
      } catch (error) {
        Object.assign(status, { className: 'error', textContent: `Not sent. ${sentence(error)}` });
        if (hasEnded(error)) showFailure(error);
        else if (!hasCode(error, 'too-large'))
          row.append(button('Try again', () => (row.remove(), send(packed))));
        row.scrollIntoView({ block: 'nearest' });
        return false;
      } finally {
        waiting--;
      }
    });
    queue = sending;
    return sending;
  }

  const take = (packs: () => Packed[] | Promise<Packed[]>): void =>
    acting(async () => Promise.all((await packs()).map(send)))();

  say('command', 'pk send -to');
  showNote('request', await showRoom());
  guardLeaving(() => waiting > 0);
  onPick('pick', 'files', (files) => take(() => files.map(fileParcel)));
  onPick('pick-photo', 'photos', (files) => take(() => files.map(fileParcel)));
  onPick('pick-folder', 'folder', (files) => take(() => [pickedFolder(files)]));
  onDrop((dropped) => take(() => droppedParcels(dropped)));
  const sendButton = byId('send', HTMLButtonElement);
  sendButton.onclick = acting(async () => {
    const { value } = text;
    if (value === '') throw new PkError('input', 'type a text first');
    sendButton.disabled = true;
    const hasArrived = await send(unnamedParcel('Your text', new Blob([value])));
    sendButton.disabled = false;
    if (hasArrived && text.value === value) text.value = '';
  });
  show('request');
}
