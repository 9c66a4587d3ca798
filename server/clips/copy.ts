import { concat, NO_BYTES, totalLength } from '../../crypto/bytes.js';
import { SIGNATURE_SIZE, type VerifyingKey } from '../../crypto/primitives.js';
import { piecesOf, type Pieces } from '../../protocol/connection.js';
import { hasCode, PkError } from '../../protocol/errors.js';
import { checkHeader, CHUNK_RECORD, cutShort, verifyChunks } from '../../protocol/extended/chunks.js';
import { formatOf, type FormatName } from '../../protocol/extended/clip-format.js';
import type { Message } from '../../protocol/extended/messages.js';
import { verifyManifest } from '../../protocol/extended/signed-manifest.js';
import { verifyBlob } from '../../protocol/piknik/blob.js';
import { Reader } from '../../protocol/reader.js';
import { checkClipSize } from '../limits.js';
import type { Serving } from '../peer.js';
import type { ClipStore } from '../store/store.js';
import { withUpload, type UploadWriter } from './upload-writer.js';

interface Copying extends Pick<Serving, 'peer' | 'session' | 'verifier' | 'limits'> {
  store: Pick<ClipStore, 'begin'>;
  permissions: Pick<Serving['permissions'], 'upload'>;
}

/** Reads and verifies a body. Returns what is to be stored only with the commit. */
type TakeBody = (writer: UploadWriter) => Promise<Uint8Array>;

/** Each checks the request at once, before the store is asked for room. */
const TAKERS: Record<FormatName, (serving: Copying, request: Message<'copy'>) => TakeBody> = {
  blob({ session, verifier }, { head: signature, length }) {
    if (signature.length !== SIGNATURE_SIZE || !length)
      throw new PkError('invalid', 'a blob needs its signature and length');
    return async (writer) => {
      const [signed, pieces] = [{ length, signature }, piecesOf(session.body)];
      await (writer.length === 0
        ? verifyBlob(verifier, signed, pieces, (piece) => writer.append(piece))
        : takeRestOfBlob(verifier, signed, pieces, writer));
      return NO_BYTES;
    };
  },
  chunks(serving, { channel, head }) {
    checkHeader(head, 'clip', channel);
    return (writer) => takeChunks(serving, head, writer);
  },
};

export async function copy(serving: Copying, request: Message<'copy'>): Promise<void> {
  const { channel, head, length, resume } = request;
  const { peer, session, store, verifier, limits, permissions } = serving;
  const takeBody = TAKERS[formatOf(channel)](serving, request);
  checkClipSize(length ?? 0, limits);

  const keepsBlob = formatOf(channel) === 'blob' && (length ?? 0) > CHUNK_RECORD ? true : undefined;
  await withUpload(
    peer,
    store,
    { channel, head, length, resume, keepsBlob, ...permissions.upload },
    async (writer) => {
      if (resume) await session.send({ type: 'ack', offset: writer.length });
      const rest = await takeBody(writer);
      const { manifest, time, ttl, keep, once, automatic, replaces } = await session.receive('commit');
      verifyManifest(verifier, head, manifest);
      await writer.append(rest);
      await writer.commit({ manifest, time, ttl, keep, once, automatic, replaces });
    },
  );
  await session.send({ type: 'stored' });
}

/** A blob's one signature is over all of it, so a resumed one is read back. That is done once, however often it was cut. */
async function takeRestOfBlob(
  verifier: VerifyingKey,
  signed: { length: number; signature: Uint8Array },
  pieces: Pieces,
  writer: UploadWriter,
): Promise<void> {
  for await (const piece of pieces) {
    if (writer.length + piece.length > signed.length)
      throw new PkError('unverified', 'the clip is longer than announced');
    await writer.append(piece);
  }
  await verifyBlob(verifier, signed, writer.read(), () => Promise.resolve()).catch((error: unknown) => {
    // A power cut may have spoilt what was kept. On this code a client tries again, and it then starts from nothing.
    throw hasCode(error, 'unverified')
      ? new PkError('stale', 'the part of the clip that was kept is damaged')
      : error;
  });
}

/** Returns the last chunk, unstored: until the commit, an upload is whole chunks, and so can be resumed. */
async function takeChunks(
  { session, verifier, limits }: Copying,
  header: Uint8Array,
  writer: UploadWriter,
): Promise<Uint8Array> {
  writer.onSynced = (length) => session.send({ type: 'ack', offset: length - (length % CHUNK_RECORD) });
  const reader = new Reader(session.body, cutShort);
  let rest = NO_BYTES;
  for await (const { last, record } of verifyChunks(verifier, header, reader, writer.length / CHUNK_RECORD)) {
    checkClipSize(writer.length + totalLength(record), limits);
    if (last) rest = concat(record);
    else for (const part of record) await writer.append(part);
  }
  return rest;
}
