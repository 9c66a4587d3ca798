// Puts content on the user's clipboard.
import type { ClipInfo } from '../client/clips/info.js';
import { PkError } from '../protocol/errors.js';
import { confirmed } from './dialog.js';
import { element } from './dom.js';

/** Browsers take only PNG. */
async function asPng(image: Blob, type: string | undefined): Promise<Blob> {
  if (type === 'image/png') return image.slice(0, image.size, type);
  const bitmap = await createImageBitmap(image);
  const canvas = new OffscreenCanvas(bitmap.width, bitmap.height);
  canvas.getContext('2d')?.drawImage(bitmap, 0, 0);
  return canvas.convertToBlob();
}

/** The older way, which is all that a page has over plain HTTP. It works only within a tap. */
function copyBySelection(text: string): boolean {
  const focused = document.activeElement;
  const area = document.body.appendChild(
    element('textarea', { value: text, className: 'unseen', readOnly: true }),
  );
  area.select();
  // eslint-disable-next-line @typescript-eslint/no-deprecated
  const isCopied = document.execCommand('copy');
  area.remove();
  if (focused instanceof HTMLElement) focused.focus();
  return isCopied;
}

async function copyPlainly(content: Promise<Blob>, known: string | undefined): Promise<void> {
  const text = known ?? (await (await content).text());
  if (copyBySelection(text)) return;
  if (!(await confirmed('The text has arrived', 'Copy', [], () => copyBySelection(text))))
    throw new PkError('clipboard', 'this browser does not let the page copy. Use Download');
}

/**
 * Call it within the tap, as Safari allows no later copy. The content may still be on its way.
 * Over plain HTTP that can take a second tap, unless the whole `text` is given.
 */
export async function copyToClipboard(
  content: Promise<Blob>,
  { type }: ClipInfo,
  isImage: boolean,
  text?: string,
): Promise<void> {
  if (!isSecureContext) return copyPlainly(content, text);
  const ready = content.then((blob) =>
    isImage ? asPng(blob, type) : blob.slice(0, blob.size, 'text/plain'),
  );
  const item = { [isImage ? 'image/png' : 'text/plain']: ready };
  await Promise.all([content, navigator.clipboard.write([new ClipboardItem(item)])]);
}
