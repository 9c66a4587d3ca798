// Hands content to the user: as a download, or through the system's share sheet.
import type { ClipInfo } from '../client/clips/info.js';
import { extensionOf } from '../client/media-type.js';
import { MINUTE } from '../protocol/units.js';
import { confirmed } from './dialog.js';
import { element } from './dom.js';

type Named = Pick<ClipInfo, 'name' | 'type'>;

export const nameOf = ({ name, type }: Named): string => name ?? `clip${extensionOf(type)}`;

export function download(blob: Blob, info: Named): void {
  const href = URL.createObjectURL(blob);
  element('a', { href, download: nameOf(info) }).click();
  setTimeout(() => URL.revokeObjectURL(href), MINUTE);
}

const isText = ({ name, preview }: ClipInfo): boolean => name === undefined && preview !== undefined;
const asFile = (parts: Blob[], info: Named): File => new File(parts, nameOf(info), { type: info.type });

export const canShare = (info: ClipInfo): boolean =>
  'canShare' in navigator && navigator.canShare(isText(info) ? { text: ' ' } : { files: [asFile([], info)] });

export async function share(content: Blob, info: ClipInfo): Promise<void> {
  const data = isText(info) ? { text: await content.text() } : { files: [asFile([content], info)] };
  const open = (): Promise<void> =>
    navigator.share(data).catch((error: unknown) => {
      if (!(error instanceof DOMException && error.name === 'AbortError')) throw error;
    });
  // The sheet opens only soon after a tap, and the content may have taken longer.
  await (navigator.userActivation.isActive ? open() : confirmed('The clip has arrived', 'Share', [], open));
}
