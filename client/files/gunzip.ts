// A tar inside gzip, as `tar cz` and the alias `pkfr` send it.
import zlib from 'node:zlib';
import { KiB } from '../../crypto/bytes.js';
import { describe, PkError } from '../../protocol/errors.js';
import { SAMPLE_SIZE, sniff, TAR } from '../media-type.js';
import type { Saving } from './saving.js';
import { cannotRestore } from './tar-reader.js';

export function holdsTar(start: Uint8Array): boolean {
  try {
    // A sample grows to about 4 MiB at most.
    const finishFlush = zlib.constants.Z_SYNC_FLUSH;
    return sniff(zlib.gunzipSync(start.subarray(0, SAMPLE_SIZE), { finishFlush })).type === TAR;
  } catch {
    return false;
  }
}

export function gunzipInto(saving: Saving): Saving {
  const gunzip = zlib.createGunzip({ chunkSize: 256 * KiB });
  let wake = (): void => undefined;
  let offered = 0;
  let isOver = false;
  async function pour(): Promise<void> {
    try {
      for await (const piece of gunzip) await saving.write(piece as Uint8Array);
    } catch (error) {
      throw error instanceof PkError ? error : cannotRestore(`its gzip is damaged (${describe(error)})`);
    } finally {
      isOver = true;
      wake();
    }
  }
  const pouring = pour();
  const settled = pouring.catch(() => undefined);

  return {
    paths: saving.paths,
    async write(piece) {
      if (!isOver && gunzip.bytesWritten === offered) {
        await new Promise<void>((resolve) => {
          wake = resolve;
          gunzip.write(piece, () => resolve());
        });
      }
      if (gunzip.destroyed) await pouring;
      // zlib stops at the zeros that pad an archive, and would drop whatever follows them.
      if (piece.subarray(Math.max(gunzip.bytesWritten - offered, 0)).some(Boolean))
        throw cannotRestore('its gzip is followed by something else');
      offered += piece.length;
    },
    async finish() {
      gunzip.end();
      await pouring;
      await saving.finish();
    },
    async close() {
      gunzip.destroy();
      await settled;
      await saving.close(false);
    },
  };
}
