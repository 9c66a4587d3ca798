// Sending: by typing, pasting, dropping or picking.
import { copy } from '../client/clips/copy.js';
import type { CopyOptions } from '../client/clips/draft.js';
import type { Context } from '../client/context.js';
import { formatSize } from '../protocol/units.js';
import { droppedParcels, fileParcel, pickedFolder, together, type Packed } from './archive/pack.js';
import { checkSize, MAX_SIZE, piecesOfBlob } from './blobs.js';
import { acting, announce, byId, onDrop, onPick, part } from './dom.js';
import { IMAGE_TYPES } from './kind.js';
import { chosenOptions, setUpOptions } from './options.js';
import type { Sender } from './share-target.js';
import { transferring } from './transfers.js';

export interface Destination {
  channel(): string;

  onSent(): void;
}

export function setUpComposer(context: Context, destination: Destination): Sender {
  const form = byId('composer', HTMLFormElement);
  const text = byId('text', HTMLTextAreaElement);
  part('limit').textContent =
    `Several files go as one clip, of up to ${formatSize(MAX_SIZE)}. An older pk cannot read a compressed one.`;
  setUpOptions(context.ttl);
  const settings = (): CopyOptions => ({ channel: destination.channel(), ...chosenOptions() });
  /** Paste was pressed, and the browser would not give the clipboard. */
  let isPasteAwaited = false;

  async function send(content: Blob, title: string, options: CopyOptions): Promise<void> {
    await transferring(`Sending ${title}`, (call) =>
      copy(context, piecesOfBlob(content), { ...call, ...options, size: content.size }),
    );
    announce(`Sent ${title}`);
    destination.onSent();
  }

  async function sendText(): Promise<void> {
    const { value } = text;
    // An empty clip would wipe the channel.
    if (value === '') return text.focus();
    await sendWords(value);
    if (text.value === value) text.value = '';
  }

  async function sendPacks(packs: Packed[]): Promise<void> {
    if (packs.length === 0) return;
    const { title, content, facts } = together(packs);
    const what = packs.length > 1 ? `${packs.length} items` : title;
    checkSize(content.size, packs.length > 1 ? 'the selection' : title);
    if (content.size === 0) throw new Error(`${title} is empty`);
    await send(content, what, { ...settings(), ...facts });
  }

  const sendFiles = (files: File[]): Promise<void> => sendPacks(files.map(fileParcel));
  const sendWords = (value: string): Promise<void> => send(new Blob([value]), 'the text', settings());

  async function sendClipboard(): Promise<void> {
    const items = isSecureContext ? await navigator.clipboard.read().catch(() => undefined) : undefined;
    if (!items) {
      isPasteAwaited = true;
      text.focus();
      return announce('Paste into the box, and it is sent');
    }
    const [item] = items;
    const type = ['text/plain', ...IMAGE_TYPES].find((each) => item?.types.includes(each));
    const content = type && (await item?.getType(type));
    if (!content || content.size === 0) throw new Error('the clipboard holds no text or image');
    await send(content, type === 'text/plain' ? 'the text' : 'the image', settings());
  }

  form.onsubmit = (event) => {
    event.preventDefault();
    acting(sendText)();
  };
  text.onkeydown = ({ key, ctrlKey, metaKey }) => {
    if (key === 'Enter' && (ctrlKey || metaKey)) form.requestSubmit();
  };
  text.oninput = text.onblur = () => (isPasteAwaited = false);
  part('paste').onclick = acting(sendClipboard);
  onPick('pick', 'files', (files) => acting(() => sendFiles(files))());
  onPick('pick-folder', 'folder', (files) => acting(async () => sendPacks([pickedFolder(files)]))());
  document.addEventListener('paste', (event) => {
    const { clipboardData, target } = event;
    if (clipboardData?.files.length) {
      event.preventDefault();
      acting(() => sendFiles([...clipboardData.files]))();
    } else if (isPasteAwaited && clipboardData?.getData('text/plain')) {
      event.preventDefault();
      isPasteAwaited = false;
      acting(() => sendWords(clipboardData.getData('text/plain')))();
    } else if (!(target instanceof HTMLInputElement || target instanceof HTMLTextAreaElement)) {
      event.preventDefault();
      text.setRangeText(
        clipboardData?.getData('text/plain') ?? '',
        text.selectionStart,
        text.selectionEnd,
        'end',
      );
      text.focus();
    }
  });
  onDrop((dropped) => acting(async () => sendPacks(await droppedParcels(dropped)))());
  return { sendFiles, sendText: sendWords };
}
