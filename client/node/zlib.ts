import zlib from 'node:zlib';
import { KiB } from '../../crypto/bytes.js';
import { untilAborted } from '../../protocol/abort.js';
import type { Pieces } from '../../protocol/connection.js';
import type { ZlibMode } from '../platform.js';

const STREAMS = {
  deflate: zlib.createDeflateRaw,
  inflate: zlib.createInflateRaw,
  gzip: zlib.createGzip,
  gunzip: zlib.createGunzip,
};

/** Unlike the web's streams, Node's own have a level. The first is four times as fast as the usual one. */
export async function* nodeZlib(mode: ZlibMode, input: Pieces): Pieces {
  const stream = STREAMS[mode]({ level: 1, chunkSize: 64 * KiB });
  // After a fault in the data, a write is never answered.
  const closed = new AbortController();
  stream.once('close', () => closed.abort());
  const feed = async (): Promise<void> => {
    for await (const piece of input) {
      await untilAborted(new Promise((resolve) => stream.write(piece, resolve)), closed.signal).catch(
        () => undefined,
      );
      if (stream.destroyed) return;
    }
    stream.end();
  };
  const feeding = feed().catch((error: unknown) => void stream.destroy(error as Error));
  // It ends where the compressed data does, which may be before the input has.
  yield* stream.iterator({ destroyOnReturn: true }) as Pieces;
  await feeding;
}
