// A stream in the format that its pullers can read: piknik's, or the chunked one, which has a manifest and may be compressed.
import { loadBulkBlake2b } from '../../crypto/blake2b-bulk.js';
import { NONCE_SIZE } from '../../crypto/xchacha.js';
import type { Pieces } from '../../protocol/connection.js';
import { CHUNK_SIZE, chunkedHeader, HEADER_NONCE_SIZE } from '../../protocol/extended/chunks.js';
import type { Opening } from '../../protocol/extended/messages.js';
import type { Channel } from '../../protocol/sealing/channel.js';
import { ChunkedContent } from '../../protocol/sealing/chunked.js';
import type { StreamScope } from '../../protocol/sealing/direct.js';
import { sealManifest, type Manifest } from '../../protocol/sealing/manifest.js';
import { NONCE_PREFIX_SIZE, PiknikStream, piknikStreamHeader } from '../../protocol/sealing/piknik-stream.js';
import type { StreamTransfer } from '../../protocol/sealing/stream.js';
import type { CopyOptions } from '../clips/draft.js';
import { BLOCK_PREFIX, BLOCK_SIZE, packBlocks } from '../compression/blocks.js';
import { zlibOf } from '../compression/clips.js';
import { signerOf, type Context } from '../context.js';
import type { Pool } from '../paths/window.js';
import { gather } from './gather.js';

export async function sealForPiknik(
  context: Context,
  { keys, cid }: StreamScope,
  content: Pieces,
): Promise<StreamTransfer> {
  const createHash = await loadBulkBlake2b();
  const header = piknikStreamHeader(keys, context.now(), context.random(NONCE_PREFIX_SIZE));
  return new PiknikStream(keys, header, cid, createHash).seal(signerOf(keys), content);
}

export interface Chunked {
  stream: StreamTransfer;
  /** For the direct path. */
  key: Uint8Array;
  opening(paths: Pick<Manifest, 'direct' | 'resumable'>): Opening & { head: Uint8Array };
}

export async function sealInChunks(
  context: Context,
  { keys, cid }: StreamScope,
  channel: Channel,
  content: Pieces,
  {
    name,
    file,
    type = 'application/octet-stream',
    compress,
  }: Pick<CopyOptions, 'name' | 'file' | 'type' | 'compress'>,
  pool?: Pool,
): Promise<Chunked> {
  const signer = signerOf(keys);
  const head = chunkedHeader('stream', keys.keyId, channel.id, context.random(HEADER_NONCE_SIZE));
  const chunked = new ChunkedContent(keys, head, cid);
  const pieces = compress
    ? packBlocks(await zlibOf(context), gather(content, BLOCK_SIZE - BLOCK_PREFIX), () => context.elapsed())
    : gather(content, CHUNK_SIZE);
  const facts = { channel: channel.name, time: context.now(), device: context.identity.name(), type, name };
  const form = compress ? { original: { type, file } } : { file };
  return {
    stream: chunked.seal(signer, pieces, pool),
    key: chunked.directKey(),
    opening: (paths) => {
      const manifest = { ...facts, ...form, ...paths };
      const critical = ['original', 'resumable'].filter((field) => field in manifest);
      const scope = { keys, head, cid };
      return {
        head,
        manifest: sealManifest(
          scope,
          signer,
          { ...manifest, ...(critical.length > 0 && { critical }) },
          context.random(NONCE_SIZE),
        ),
      };
    },
  };
}
