// Sending: by typing, pasting, dropping or picking.
import type { Context } from '../client/context.js';
import { copy, type CopyOptions } from '../client/copy.js';
import { formatSize } from '../protocol/units.js';
import { checkSize, MAX_SIZE, piecesOfBlob } from './blobs.js';
import { acting, announce, byId, input, onDrop, part } from './dom.js';
import type { Sender } from './share-target.js';
import { transferring } from './transfers.js';

export interface Destination {
  channel(): string;
  /** How many clips the channel holds, or `undefined` if the relay has no history. */
  depth(): Promise<number | undefined>;
  onSent(): void;
}

const chosen = (id: string): number | undefined => Number(byId(id, HTMLSelectElement).value) || undefined;

export function setUpComposer(context: Context, destination: Destination): Sender {
  const form = byId('composer', HTMLFormElement);
  const text = byId('text', HTMLTextAreaElement);
  part('limit').textContent = `Up to ${formatSize(MAX_SIZE)}`;
  const settings = (): CopyOptions => ({
    channel: destination.channel(),
    ttl: chosen('ttl'),
    keep: chosen('keep'),
    once: input('once').checked || undefined,
  });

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
    await send(new Blob([value]), 'the text', settings());
    if (text.value === value) text.value = '';
  }

  async function sendFiles(files: File[]): Promise<void> {
    const options = settings();
    for (const { name, size } of files) {
      checkSize(size, name);
      if (size === 0) throw new Error(`${name} is empty or a folder. Use the pk command for it`);
    }
    // Each file is a clip, and a shallow channel would keep only the last.
    const depth = files.length > 1 ? (options.keep ?? (await destination.depth()) ?? 1) : 1;
    if (files.length > depth) {
      throw new Error(
        `this channel holds ${depth} of the ${files.length} files. Set History higher, or send them one at a time`,
      );
    }
    for (const file of files)
      await send(file, file.name, {
        ...options,
        name: file.name,
        file: { modified: Math.floor(file.lastModified) },
      });
  }

  const take = (files: FileList | undefined | null): void => acting(() => sendFiles([...(files ?? [])]))();
  form.onsubmit = (event) => {
    event.preventDefault();
    acting(sendText)();
  };
  text.onkeydown = ({ key, ctrlKey, metaKey }) => {
    if (key === 'Enter' && (ctrlKey || metaKey)) form.requestSubmit();
  };
  part('pick').onclick = () => input('files').click();
  input('files').onchange = () => {
    take(input('files').files);
    input('files').value = '';
  };
  document.addEventListener('paste', (event) => {
    const { clipboardData, target } = event;
    if (clipboardData?.files.length) {
      event.preventDefault();
      take(clipboardData.files);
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
  onDrop(({ files }) => take(files));
  return { sendFiles, sendText: (value) => send(new Blob([value]), 'the text', settings()) };
}
