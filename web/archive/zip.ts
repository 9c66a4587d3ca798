// Turns a tar into a zip as it arrives.
import { Zip, ZipDeflate } from 'fflate';
import type { Sink } from '../../client/content.js';
import { TarReader, type Body, type TarEntry } from '../../client/files/tar-reader.js';
import { NO_BYTES } from '../../crypto/bytes.js';
import { unsafe, ZipPaths } from './names.js';

/** What a zip's dates can hold, in local time. */
const EARLIEST = new Date(1980, 0, 2).getTime();
const LATEST = new Date(2099, 0, 1).getTime();
const UNIX = 3;

/** Only the permission to run comes through. The low half is for MS-DOS. */
function attributesOf({ kind, mode }: TarEntry): number {
  if (kind === 'folder') return 0o40755 * 0x10000 + 0x10;
  return (0o100600 | (mode & 0o155)) * 0x10000;
}

/**
 * The zip holds only files and folders, since a program that unpacks it might follow a link. Without `onLeftOut`,
 * any other entry is an error. `sink` is finished only if the whole archive is sound. It must refuse 4 GiB.
 */
export function zipInto(sink: Sink, onLeftOut?: (name: string) => void): Sink {
  const paths = new ZipPaths();
  const ready: Uint8Array[] = [];
  const zip = new Zip((error, bytes) => {
    if (error) throw error;
    ready.push(bytes);
  });

  const reader = new TarReader((entry): Body | undefined => {
    const { kind, name, modified } = entry;
    const isKept = kind === 'file' || kind === 'folder';
    const path = paths.add(name, kind === 'folder');
    if (path === undefined) return undefined;
    if (!isKept) {
      if (!onLeftOut) throw unsafe(name, `is a ${kind}, which a zip would lose`);
      onLeftOut(path);
      return undefined;
    }
    // Java reads no stored entry whose size comes after it. Deflate at level 0 marks its own end, and costs only a copy.
    const file = new ZipDeflate(path, { level: 0 });
    file.mtime = Math.min(Math.max(modified || 0, EARLIEST), LATEST);
    file.os = UNIX;
    file.attrs = attributesOf(entry);
    zip.add(file);
    return { write: (piece) => file.push(piece), end: () => file.push(NO_BYTES, true) };
  });

  async function pour(): Promise<void> {
    for (const bytes of ready.splice(0)) await sink.write(bytes);
  }

  return {
    async write(piece) {
      reader.write(piece);
      await pour();
    },
    async finish() {
      reader.end();
      zip.end();
      await pour();
      await sink.finish();
    },
  };
}
