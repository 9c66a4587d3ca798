// From a clip to what the clipboard is given. A file needs a place on the disk first.
import fs from 'node:fs';
import path from 'node:path';
import type { ClipInfo } from '../../client/clips/info.js';
import { destinationAt } from '../../client/files/destination.js';
import { component } from '../../client/files/names.js';
import { discard, type Placing } from '../../client/files/place.js';
import { extensionOf } from '../../client/media-type.js';
import { MiB } from '../../crypto/bytes.js';
import { failure, PkError } from '../../protocol/errors.js';
import type { Clipboard, Entry, SavedFiles, Written } from '../clipboard.js';
import { filesEntry, textEntry, typeOf, uriOf } from './entry.js';

const KEPT = 20;
const RECEIVED = /^(?:file:|[A-Za-z]:)?(?:[/\\].*)?[/\\]pk[/\\]received[/\\]\d+-\w{6}[/\\][^/\\]+$/;
const LONGEST_PATH = 4096;

/** Whether it only names files that an agent has saved, which means nothing on another machine. */
export function isReceivedPath({ kind, bytes }: Entry): boolean {
  if (kind === 'image' || bytes.length > MiB || !Buffer.from(bytes).includes('received')) return false;
  const lines = Buffer.from(bytes)
    .toString()
    .replace(/^copy\n|\r?\n$/g, '')
    .split(/\r?\n/);
  return lines.every((line) => line.length <= LONGEST_PATH && RECEIVED.test(line));
}

/** Only the newest 20 are kept. */
function newFolderIn(received: string, { warn }: Placing): string {
  try {
    fs.mkdirSync(received, { recursive: true, mode: 0o700 });
    const earlier = fs.readdirSync(received).filter((entry) => /^\d+-/.test(entry));
    for (const old of earlier.sort().slice(0, 1 - KEPT)) discard(path.join(received, old), warn);
    return fs.mkdtempSync(path.join(received, `${Date.now()}-`));
  } catch (error) {
    throw failure('output', `cannot save a received file in ${received}`, error);
  }
}

/** Restores a clip in the cache, so that it can be pasted as files. Returns their paths. */
export async function saveReceived(
  cache: string,
  { name = '', file }: Pick<ClipInfo, 'name' | 'file'>,
  bytes: Uint8Array,
  placing: Placing,
): Promise<string[]> {
  const destination = await destinationAt(newFolderIn(path.join(cache, 'received'), placing), placing);
  // The path may be pasted into a shell, so it has no control characters.
  const safe = component(
    path.posix.basename(name || `clip${extensionOf(typeOf(bytes))}`).replace(/\p{Cc}/gu, '_'),
  );
  try {
    const sink = await destination.open({ name: safe, file }, placing.durable ?? false);
    await sink.write(bytes);
    await sink.finish();
  } finally {
    await destination.close(false);
  }
  if (destination.paths().length === 0) throw new PkError('clipboard', 'the clip is an empty archive');
  return destination.paths();
}

export const put = (clipboard: Clipboard, content: Entry | SavedFiles): Promise<Written> =>
  'kind' in content ? clipboard.write(content) : clipboard.offer(content);

/** Each form in which a clipboard may give that content back. The first is the fullest. */
export function formsOf(content: Entry | SavedFiles): Entry[] {
  if ('kind' in content) return [content];
  const { paths, image } = content;
  const files = filesEntry(paths);
  const picture: Entry[] = image ? [{ kind: 'image', bytes: image }] : [];
  return [...picture, files, { kind: 'text', bytes: files.bytes }, textEntry(paths.map(uriOf).join('\n'))];
}
