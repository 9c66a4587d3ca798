// Turns a tar into a zip as it arrives.
import type { Sink } from '../../client/content.js';
import { TarReader, type Body, type TarEntry } from '../../client/files/tar-reader.js';
import { unsafe, ZipPaths } from './names.js';
import { ZipWriter } from './zip-writer.js';

/** Only the permission to run comes through. */
const modeOf = ({ kind, mode }: TarEntry): number =>
  kind === 'folder' ? 0o40755 : 0o100600 | (mode & 0o155);

/**
 * The zip holds only files and folders, since a program that unpacks it might follow a link. Without `onLeftOut`,
 * any other entry is an error. `sink` is finished only if the whole archive is sound.
 */
export function zipInto(sink: Sink, onLeftOut?: (name: string) => void): Sink {
  const paths = new ZipPaths();
  const ready: Uint8Array[] = [];
  const zip = new ZipWriter((bytes) => ready.push(bytes));

  const reader = new TarReader((entry, size): Body | undefined => {
    const { kind, name, modified } = entry;
    const isKept = kind === 'file' || kind === 'folder';
    const path = paths.add(name, kind === 'folder');
    if (path === undefined) return undefined;
    if (!isKept) {
      if (!onLeftOut) throw unsafe(name, `is a ${kind}, which a zip would lose`);
      onLeftOut(path);
      return undefined;
    }
    return zip.add({ path, size, mode: modeOf(entry), modified });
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
