import { NONCE_SIZE } from '../crypto/xchacha.js';
import type { Pieces } from '../protocol/connection.js';
import { BLOB_OVERHEAD } from '../protocol/piknik/blob.js';
import { CLIP_VERSION } from '../protocol/piknik/handshake.js';
import { sealBlob } from '../protocol/sealing/blob.js';
import { SECOND } from '../protocol/units.js';
import { counting, readContent } from './content.js';
import { signerOf, type CallOptions, type Context } from './context.js';
import { withRelay } from './link.js';
import { storeBlob } from './piknik/clips.js';

export interface CopyResult {
  /** Bytes of content. */
  size: number;
}

/** `expectedSize` only feeds the progress reports. */
export async function copy(
  context: Context,
  content: Pieces,
  options: CallOptions,
  expectedSize?: number,
): Promise<CopyResult> {
  const { signal, onProgress } = options;
  const spool = context.createSpool();
  try {
    // piknik's relay allows 10 s from connecting to the signature, so the blob is sealed first.
    const signature = await sealBlob(
      {
        keys: context.keys,
        signer: signerOf(context),
        nonce: context.random(NONCE_SIZE),
        onSigning(bytes) {
          signal?.throwIfAborted();
          onProgress?.({ phase: 'signing', bytes, total: spool.length });
        },
      },
      counting(readContent(content, signal), (bytes) =>
        onProgress?.({ phase: 'encrypting', bytes, total: expectedSize }),
      ),
      spool,
    );
    await withRelay(context, CLIP_VERSION, options, (link) =>
      storeBlob(
        link,
        { length: spool.length, timestamp: Math.floor(context.now() / SECOND), signature },
        spool,
      ),
    );
    return { size: spool.length - BLOB_OVERHEAD };
  } finally {
    await spool.close();
  }
}
