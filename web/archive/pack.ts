// What the user has dropped or picked, with each folder as one tar. No content is read until it is sent.
import type { FileFacts } from '../../client/clips/info.js';
import { shortened } from '../../client/files/names.js';
import { encodeHeader, END_OF_ARCHIVE, paddingFor } from '../../client/files/tar-writer.js';
import { TAR } from '../../client/media-type.js';
import type { Pieces } from '../../protocol/connection.js';
import { PkError } from '../../protocol/errors.js';
import { SECOND } from '../../protocol/units.js';
import { piecesOfBlob } from '../blobs.js';
import { MAX_ENTRIES } from './names.js';

export interface Packed {
  /** As the user knows it. */
  title: string;
  size: number;
  read(): Pieces;
  facts: { name?: string; type?: string; file?: FileFacts };
  members: Member[];
}

/** A folder has no `file`. */
interface Member {
  path: string;
  file?: File;
}

export const fileParcel = (file: File): Packed => ({
  title: file.name,
  size: file.size,
  read: () => piecesOfBlob(file),
  facts: { name: shortened(file.name), file: { modified: Math.floor(file.lastModified) } },
  members: [{ path: file.name, file }],
});

/** A text, or a picture from the clipboard. */
export const unnamedParcel = (title: string, content: Blob): Packed => ({
  title,
  size: content.size,
  read: () => piecesOfBlob(content),
  facts: {},
  members: [],
});

function checkCount({ length }: Member[]): void {
  if (length > MAX_ENTRIES)
    throw new PkError('limit', `this page sends folders of up to ${MAX_ENTRIES} entries. Use the pk command`);
}

function folderParcel(title: string, members: Member[]): Packed {
  checkCount(members);
  const now = Date.now();
  const headerOf = ({ path, file }: Member): Uint8Array => {
    const name = file ? path : `${path}/`;
    const seconds = Math.floor((file?.lastModified ?? now) / SECOND);
    const [kind, mode] = file ? (['file', 0o644] as const) : (['folder', 0o755] as const);
    return encodeHeader({ kind, name, alias: name, mode, seconds, size: file?.size ?? 0 });
  };
  const lengthOf = (member: Member, size = member.file?.size ?? 0): number =>
    headerOf(member).length + size + paddingFor(size).length;
  return {
    title,
    size: members.reduce((sum, member) => sum + lengthOf(member), END_OF_ARCHIVE.length),
    async *read() {
      for (const member of members) {
        yield headerOf(member);
        if (!member.file) continue;
        yield* piecesOfBlob(member.file);
        yield paddingFor(member.file.size);
      }
      yield END_OF_ARCHIVE;
    },
    facts: { name: shortened(title, '.tar'), type: TAR, file: { archive: true } },
    members,
  };
}

/** As `pk copy a b c` makes one clip of them. */
export function together(packs: Packed[]): Packed {
  const titles = packs.map(({ title }) => title);
  const twin = titles.toSorted().find((title, index, sorted) => title === sorted[index + 1]);
  if (twin !== undefined)
    throw new PkError('input', `two of them are named ${twin}. Send a folder that holds them`);
  const [only, another] = packs;
  return only && !another
    ? only
    : folderParcel(
        titles.join(', '),
        packs.flatMap(({ members }) => members),
      );
}

/** From an input with `webkitdirectory`, which leaves out empty folders. */
export function pickedFolder(files: File[]): Packed {
  const members = files.map((file) => ({ path: file.webkitRelativePath, file }));
  return folderParcel(members[0]?.path.split('/')[0] ?? '', members);
}

const fileOf = (entry: FileSystemEntry): Promise<File> =>
  new Promise((resolve, reject) => (entry as FileSystemFileEntry).file(resolve, reject));

async function walk(entry: FileSystemEntry, path: string, members: Member[]): Promise<void> {
  members.push({ path, file: entry.isFile ? await fileOf(entry) : undefined });
  checkCount(members);
  if (entry.isFile) return;
  const reader = (entry as FileSystemDirectoryEntry).createReader();
  for (;;) {
    // A browser gives a long listing in parts.
    const some = await new Promise<FileSystemEntry[]>((resolve, reject) =>
      reader.readEntries(resolve, reject),
    );
    if (some.length === 0) return;
    for (const child of some) await walk(child, `${path}/${child.name}`, members);
  }
}

/** It must be called within the event, after which a browser withdraws the items. */
export function droppedParcels({ items }: DataTransfer): Promise<Packed[]> {
  const packs = Array.from(items, async (item) => {
    const [entry, file] = [item.webkitGetAsEntry(), item.getAsFile()];
    if (!entry?.isDirectory) return file ? [fileParcel(file)] : [];
    const members: Member[] = [];
    await walk(entry, entry.name, members);
    return [folderParcel(entry.name, members)];
  });
  return Promise.all(packs).then((each) => each.flat());
}
