// Sending: by typing, pasting, dropping or picking.
import { copy } from '../client/clips/copy.js';
import type { CopyOptions } from '../client/clips/draft.js';
import type { Context } from '../client/context.js';
import { untilAborted } from '../protocol/abort.js';
import {
  droppedParcels,
  fileParcel,
  pickedFolder,
  together,
  unnamedParcel,
  type Packed,
} from './archive/pack.js';
import { checkSize } from './blobs.js';
import { acting, announce, byId, onDrop, onPick, part } from './dom.js';
import { IMAGE_TYPES } from './kind.js';
import { chosenOptions, setUpOptions } from './options.js';
import { depthToSendWith, type Described } from './replacing.js';
import type { Sender } from './share-target.js';
import { transferring } from './transfers.js';

export interface Destination {
  channel(): string;

  onSent(): void;
}

export function setUpComposer(context: Context, destination: Destination): Sender {
  const form = byId('composer', HTMLFormElement);
  const text = byId('text', HTMLTextAreaElement);
  setUpOptions(context.ttl);
  const settings = (): CopyOptions => ({ channel: destination.channel(), ...chosenOptions() });
  /** Paste was pressed, and the browser would not give the clipboard. */
  let isPasteAwaited = false;

  /** For each channel: what this page sent there last, and the end of what it is sending. */
  const lastSent = new Map<string | undefined, Described>();
  const queues = new Map<string | undefined, Promise<unknown>>();

  /** One after another on a channel, so that each sees what it would replace. */
  async function send(packed: Packed, title = packed.title): Promise<void> {
    const { size, facts } = packed;
    const options = { ...settings(), ...facts, size };
    const { channel } = options;
    // On the default channel a clip is sealed whole before it is sent.
    if (channel === '' && !isSecureContext) checkSize(size);
    const before = queues.get(channel);
    const sending = transferring(`Sending ${title}`, async (call) => {
      await untilAborted(Promise.resolve(before), call.signal);
      const keep = await depthToSendWith(context, { ...call, ...options }, lastSent.get(channel));
      await copy(context, packed.read(), { ...call, ...options, keep });
      lastSent.set(channel, facts);
    });
    queues.set(channel, Promise.allSettled([before, sending]));
    await sending;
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
    const packed = together(packs);
    if (packed.size === 0) throw new Error(`${packed.title} is empty`);
    await send(packed, packs.length > 1 ? `${packs.length} items` : packed.title);
  }

  const sendFiles = (files: File[]): Promise<void> => sendPacks(files.map(fileParcel));
  const sendWords = (value: string): Promise<void> => send(unnamedParcel('the text', new Blob([value])));

  async function sendClipboard(): Promise<void> {
    const items = await navigator.clipboard.read().catch(() => undefined);
    if (!items) {
      isPasteAwaited = true;
      text.focus();
      return announce('Paste into the box, and it is sent');
    }
    const [item] = items;
    const type = ['text/plain', ...IMAGE_TYPES].find((each) => item?.types.includes(each));
    const content = type && (await item?.getType(type));
    if (!content || content.size === 0) throw new Error('the clipboard holds no text or image');
    await send(
      type === 'text/plain'
        ? unnamedParcel('the text', content)
        : { ...unnamedParcel('the image', content), facts: { type } },
    );
  }

  form.onsubmit = (event) => {
    event.preventDefault();
    acting(sendText)();
  };
  text.onkeydown = ({ key, ctrlKey, metaKey }) => {
    if (key === 'Enter' && (ctrlKey || metaKey)) form.requestSubmit();
  };
  text.oninput = text.onblur = () => (isPasteAwaited = false);
  // Over plain HTTP a page may not read the clipboard, so there the main button is Send.
  part('paste').hidden = !isSecureContext;
  part(isSecureContext ? 'paste' : 'send').classList.add('primary');
  part('paste').onclick = acting(sendClipboard);
  if (matchMedia('(pointer: fine) and (width >= 30rem)').matches) text.placeholder = 'Type, or drop files';
  onPick('pick-photo', 'photos', (files) => acting(() => sendFiles(files))());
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
