// A clip from a pipe, a stream, or a clip that met piknik on its way has no name. Its content says what to do with it.
import path from 'node:path';
import { Collector } from '../../crypto/bytes.js';
import { PkError } from '../../protocol/errors.js';
import { extensionOf, sniff, TAR, TAR_BLOCK } from '../media-type.js';
import { PartialFile } from './partial.js';
import { acceptedName, cannotWrite, type Placing } from './place.js';
import type { Saving } from './saving.js';

/** What tar pads an archive to, and so the size of an empty one. */
const TAR_RECORD = 20 * TAR_BLOCK;
/** Compressed in ways that Node cannot look into. */
const OPAQUE = ['.bz2', '.xz', '.zst', '.Z', '.lz', '.lzma', '.lzo'];

function isEmptyTar(whole: Uint8Array): boolean {
  return [2 * TAR_BLOCK, TAR_RECORD].includes(whole.length) && !whole.some(Boolean);
}

/** `start` is longer than a record, unless it is all there is. */
async function choose(folder: string, start: Uint8Array, placing: Placing): Promise<Saving> {
  const { type } = sniff(start);
  const extension = extensionOf(type);
  const unpack = async (): Promise<Saving> => (await import('./unpack.js')).unpackInto(folder, placing);
  if (type === TAR) return unpack();
  if (extension === '.gz' && !placing.isForeign) {
    const { gunzipInto, holdsTar } = await import('./gunzip.js');
    if (holdsTar(start)) return gunzipInto(await unpack());
  }
  if (isEmptyTar(start)) {
    throw new PkError(
      'invalid',
      'the content is an empty tar, or only zeros, so there is nothing to restore',
      {
        advice: "To keep it, give -o a file's name",
      },
    );
  }
  const target = path.join(folder, acceptedName(folder, `clip${extension}`, placing));
  const file = new PartialFile(target, placing);
  if (OPAQUE.includes(extension))
    placing.warn(
      `the content is compressed, and is saved as it is. If it is a tar, \`tar xf ${target}\` restores it`,
    );
  return file;
}

/** Puts the choice off until enough is there, however small the first pieces are. */
export function intoFolderUnnamed(folder: string, placing: Placing): Saving {
  const start = new Collector();
  let chosen: Saving | undefined;
  async function begin(): Promise<Saving> {
    chosen = await choose(folder, start.bytes, placing).catch((error: unknown) => {
      throw cannotWrite(folder, error);
    });
    await chosen.write(start.bytes);
    return chosen;
  }
  return {
    get paths() {
      return chosen?.paths ?? [];
    },
    async write(piece) {
      if (chosen) return chosen.write(piece);
      start.append(piece);
      if (start.bytes.length > TAR_RECORD) await begin();
    },
    finish: async () => (chosen ?? (await begin())).finish(),
    close: async () => chosen?.close(false),
  };
}
