import { NONCE_SIZE } from '../../crypto/xchacha.js';
import type { Pieces } from '../../protocol/connection.js';
import { hasCode, PkError } from '../../protocol/errors.js';
import {
  CHUNK_SIZE,
  chunkedHeader,
  chunkedLength,
  contentLength,
  HEADER_NONCE_SIZE,
} from '../../protocol/extended/chunks.js';
import { BLOB_OVERHEAD } from '../../protocol/piknik/blob.js';
import { Reader } from '../../protocol/reader.js';
import { sealBlob } from '../../protocol/sealing/blob.js';
import { ChunkedContent } from '../../protocol/sealing/chunked.js';
import { SECOND } from '../../protocol/units.js';
import { sessionFor } from '../connection/connection.js';
import { withDialer, type Dialer } from '../connection/dialer.js';
import { counting, readContent } from '../content.js';
import { keysAt, signerOf, type Context } from '../context.js';
import { Draft, type CopyOptions, type CopyResult } from './draft.js';
import { readerOf } from './format.js';
import { Outbox } from './outbox.js';
import { PIKNIK_RETRIES, storeBlob } from './piknik-wire.js';
import { abandon, sendClip, type Outgoing } from './upload.js';

const SENDERS = { blob: copyBlob, chunks: copyChunks };

export async function copy(context: Context, content: Pieces, options: CopyOptions): Promise<CopyResult> {
  const draft = new Draft(context, options);
  await withDialer(context, options, async (dialer) => {
    if (options.automatic) {
      const { replaceable } = await import('./automatic.js');
      draft.replaces = await replaceable(context, dialer, draft.options);
    }
    signerOf(await dialer.keys());
    const input = await draft.compressed(draft.read(readContent(content, dialer.signal)));
    return SENDERS[draft.format](dialer, draft, input);
  });
  const { size, compressedSize } = draft;
  return compressedSize === undefined ? { size } : { size, compressedSize };
}

async function copyChunks(dialer: Dialer, draft: Draft, input: Pieces): Promise<void> {
  const { context, channel, options } = draft;
  // The input may be slow to come, and the keys may change meanwhile. So it is awaited, and sealed only on a connection.
  const reader = Reader.over(input);
  const first = await reader.upTo(CHUNK_SIZE);
  const nonce = context.identity.oneClip?.nonce ?? context.random(HEADER_NONCE_SIZE);
  const connection = await dialer.connection();
  sessionFor(connection, 'a named channel');
  const keys = keysAt(context, connection.epoch);
  const head = chunkedHeader('clip', keys.keyId, channel.id, nonce);
  const content = new ChunkedContent(keys, head);
  const body = new Outbox(content, signerOf(keys), reader, first);

  const total = options.size;
  const request = {
    type: 'copy',
    channel: channel.id,
    head,
    length: total && draft.compressedSize === undefined ? chunkedLength(total) : undefined,
    signPk: context.identity.oneClip && keys.verifier.bytes,
  } as const;
  const isStored = await sendOrAbandon(dialer, draft, {
    request,
    body,
    ...draft.ending({ keys, head, digest: content.digest }),
    measure: (offset) => ({ bytes: draft.contentIn(contentLength(offset)), total }),
  });
  if (!isStored)
    throw new PkError('not-stored', "the group's keys were changed during the copy, so nothing was stored");
}

function sendOrAbandon(dialer: Dialer, { context, options }: Draft, outgoing: Outgoing): Promise<boolean> {
  return sendClip(dialer, outgoing).catch(async (error: unknown) => {
    dialer.hangUp();
    if (options.signal?.aborted || hasCode(error, 'input')) await abandon(context, outgoing.request);
    throw error;
  });
}

async function copyBlob(dialer: Dialer, draft: Draft, input: Pieces): Promise<void> {
  const { context, options } = draft;
  const keys = await dialer.keys();
  const spool = context.createSpool();
  try {
    // piknik's relay allows 10 s from connecting to the signature, so the blob is sealed first.
    const onSigning = (bytes: number): void => {
      options.signal?.throwIfAborted();
      dialer.progress({ phase: 'signing', bytes, total: spool.length });
    };
    const signature = await sealBlob(
      { keys, signer: signerOf(keys), nonce: context.random(NONCE_SIZE), onSigning },
      counting(input, (bytes) =>
        dialer.progress({ phase: 'encrypting', bytes: draft.contentIn(bytes), total: options.size }),
      ),
      spool,
    );
    const { length } = spool;

    const connection = await dialer.connection();
    if (connection.session) {
      const isStored = await sendOrAbandon(dialer, draft, {
        request: { type: 'copy', channel: draft.channel.id, head: signature, length },
        body: { from: (offset) => spool.read(offset), acknowledge: () => undefined },
        ...draft.ending({ keys, head: signature }),
        measure: (offset) => ({
          bytes: draft.contentIn(Math.max(offset - BLOB_OVERHEAD, 0)),
          total: draft.size,
        }),
      });
      if (isStored) return;
      // The input is gone, but the spool has it under the old keys. Sealing it again may outlast a connection.
      dialer.hangUp();
      return await copyBlob(
        dialer,
        draft,
        readerOf(draft.channel.id).open(
          context,
          { head: signature, length, epoch: keys.epoch },
          spool.read(),
        ),
      );
    }
    if (options.once) sessionFor(connection, '-once');
    if (options.ttl !== undefined) sessionFor(connection, '-ttl');
    if ((options.keep ?? 1) > 1) sessionFor(connection, 'a history (-keep, or Keep)');
    const timestamp = Math.floor(context.now() / SECOND);
    await dialer.retrying(
      (each) => storeBlob(each, { length, timestamp, signature }, spool, dialer.progress),
      PIKNIK_RETRIES,
    );
  } finally {
    await spool.close();
  }
}
