// Hands content to the user: to their clipboard, or as a download.
import type { ClipInfo } from '../client/clip-info.js';
import { extensionOf } from '../client/media-type.js';
import { PkError } from '../protocol/errors.js';
import { MINUTE } from '../protocol/units.js';
import { element } from './dom.js';

export function download(blob: Blob, { name, type }: Pick<ClipInfo, 'name' | 'type'>): void {
  const href = URL.createObjectURL(blob);
  element('a', { href, download: name ?? `clip${extensionOf(type)}` }).click();
  setTimeout(() => URL.revokeObjectURL(href), MINUTE);
}

/** Browsers take only PNG. */
async function asPng(image: Blob, type: string | undefined): Promise<Blob> {
  if (type === 'image/png') return image.slice(0, image.size, type);
  const bitmap = await createImageBitmap(image);
  const canvas = new OffscreenCanvas(bitmap.width, bitmap.height);
  canvas.getContext('2d')?.drawImage(bitmap, 0, 0);
  return canvas.convertToBlob();
}

/** The older way, which is all that a page has over plain HTTP. */
function copyBySelection(text: string): void {
  const focused = document.activeElement;
  const area = document.body.appendChild(
    element('textarea', { value: text, className: 'unseen', readOnly: true }),
  );
  area.select();
  // eslint-disable-next-line @typescript-eslint/no-deprecated
  const isCopied = document.execCommand('copy');
  area.remove();
  if (focused instanceof HTMLElement) focused.focus();
  if (!isCopied) throw new PkError('clipboard', 'this browser does not let the page copy. Use Download');
}

/** The content may still be on its way: Safari allows a copy only if it starts within the tap. */
export async function copyToClipboard(
  content: Promise<Blob>,
  { type }: ClipInfo,
  isImage: boolean,
): Promise<void> {
  if (!isSecureContext) return copyBySelection(await (await content).text());
  const ready = content.then((blob) =>
    isImage ? asPng(blob, type) : blob.slice(0, blob.size, 'text/plain'),
  );
  const item = { [isImage ? 'image/png' : 'text/plain']: ready };
  await Promise.all([content, navigator.clipboard.write([new ClipboardItem(item)])]);
}
