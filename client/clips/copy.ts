import { concat, NO_BYTES, utf8 } from '../../crypto/bytes.js';
import type { Keyring } from '../../crypto/keys.js';
import { NONCE_SIZE } from '../../crypto/xchacha.js';
import type { Pieces } from '../../protocol/connection.js';
import { hasCode, PkError } from '../../protocol/errors.js';
import {
  CHUNK_RECORD,
  CHUNK_SIZE,
  type ChunkDigest,
  chunkedHeader,
  chunkedLength,
  contentLength,
  HEADER_NONCE_SIZE,
} from '../../protocol/extended/chunks.js';
import { DEFAULT_CHANNEL, MAX_KEEP, type Message } from '../../protocol/extended/messages.js';
import { BLOB_OVERHEAD } from '../../protocol/piknik/blob.js';
import { Reader } from '../../protocol/reader.js';
import { sealBlob } from '../../protocol/sealing/blob.js';
import type { Channel } from '../../protocol/sealing/channel.js';
import { ChunkedContent } from '../../protocol/sealing/chunked.js';
import { sealManifest, senderClaim, type Manifest } from '../../protocol/sealing/manifest.js';
import { LAST_TIME, SECOND } from '../../protocol/units.js';
import { clockProblem } from '../connection/clock.js';
import { sessionFor, type RelayConnection } from '../connection/connection.js';
import { withDialer, type Dialer } from '../connection/dialer.js';
import { counting, readContent } from '../content.js';
import { channelOf, keysAt, signerOf, type CallOptions, type Context } from '../context.js';
import { SAMPLE_SIZE, sniff } from '../media-type.js';
import { PIKNIK_RETRIES, storeBlob } from '../piknik/clips.js';
import { openBody } from './body.js';
import type { FileFacts, HtmlKey } from './info.js';
import { Outbox } from './outbox.js';
import { abandon, sendClip, type Outgoing } from './upload.js';

export interface CopyOptions extends CallOptions {
  /** Seconds until the relay deletes the clip. The default is the configuration's `ttl`. */
  ttl?: number;
  /** How many clips the channel holds from now on, from 1 to 1,000. */
  keep?: number;
  /** The first paste deletes the clip. */
  once?: boolean;
  /** A file name, 255 bytes at most. */
  name?: string;
  /** A media type. By default it is guessed from the content. */
  type?: string;
  /** The size, if it is known. It gives the progress a total, and lets the relay refuse early. */
  size?: number;
  file?: FileFacts;
  /** Compress it, where that pays. An older pk cannot read the result, or on the default channel gets gzip. */
  compress?: boolean;
  /** Nobody asked for this copy by name. It then pushes out no file, folder or read-once clip that was sent on purpose. */
  automatic?: boolean;
  /** @internal When it was copied, if it has waited since. */
  copiedAt?: number;
  /** @internal The text's HTML, which is stored already. */
  html?: HtmlKey;
}

export interface CopyResult {
  /** Bytes of content. */
  size: number;
  /** Set if it was compressed. */
  compressedSize?: number;
}

const MAX_NAME_SIZE = 255;

export function checkCopyOptions({
  ttl,
  keep,
  name = '',
  type = '',
  size = 0,
  file = {},
}: CopyOptions): void {
  if (ttl !== undefined && !(ttl >= 0.001)) throw new PkError('invalid', 'a time to live must be above 0');
  if (keep !== undefined && !(Number.isInteger(keep) && keep >= 1 && keep <= MAX_KEEP)) {
    throw new PkError('limit', `a channel keeps from 1 to ${MAX_KEEP} clips`);
  }
  if (utf8(name).length > MAX_NAME_SIZE || utf8(type).length > MAX_NAME_SIZE) {
    throw new PkError('limit', `a clip's name and type are ${MAX_NAME_SIZE} bytes at most`);
  }
  const { mode = 0, modified = 0 } = file;
  if (mode !== (mode & 0o7777) || !Number.isInteger(modified) || Math.abs(modified) > LAST_TIME) {
    throw new PkError('invalid', "a file's mode or time is out of range");
  }
  if (!Number.isSafeInteger(size) || size < 0) throw new PkError('invalid', 'a size must be a whole number');
}

/** A clip's content under one set of keys. */
interface Sealed {
  keys: Keyring;
  head: Uint8Array;
  /** On a named channel. It is whole by the time of the commit. */
  digest?: ChunkDigest;
}

/** A clip as it is read: its content, and what the manifest will say of it. */
class Draft {
  size = 0;
  /** Set if it is compressed. */
  compressedSize: number | undefined;
  /** For an automatic copy: the deliberate clips that it may push out. */
  replaces: number[] | undefined;
  readonly context: Context;
  readonly options: CopyOptions;
  readonly channel: Channel;
  #start = NO_BYTES;

  constructor(context: Context, options: CopyOptions) {
    this.context = context;
    this.options = { ...options, keep: options.keep ?? context.keep };
    this.channel = channelOf(context, options);
    checkCopyOptions(this.options);
  }

  async *read(content: Pieces): Pieces {
    for await (const piece of content) {
      if (this.size < SAMPLE_SIZE)
        this.#start = concat([this.#start, piece.subarray(0, SAMPLE_SIZE - this.size)]);
      this.size += piece.length;
      yield piece;
    }
  }

  /** On the default channel only the call's own word counts, since others get gzip from there. */
  async compressed(content: Pieces): Promise<Pieces> {
    const { context, channel, options } = this;
    const { compress = context.compress && channel.id !== DEFAULT_CHANNEL && !options.automatic } = options;
    if (!compress) return content;
    const { pieces, isCompressed } = await (
      await import('../compression/clips.js')
    ).compressClip(context, channel.id, content);
    if (!isCompressed) return pieces;
    this.compressedSize = 0;
    return counting(pieces, (bytes) => (this.compressedSize = bytes));
  }

  /** How much of the content `bytes` of what is sealed stand for. */
  contentIn(bytes: number): number {
    return this.compressedSize ? Math.ceil((bytes / this.compressedSize) * this.size) : bytes;
  }

  /** What `sendClip` needs for the end of a copy. */
  ending(sealed: Sealed): Pick<Outgoing, 'epoch' | 'commit' | 'onRelayTime'> {
    const { onWarning } = this.options;
    const checkClock = (relayTime: number): void => {
      const problem = clockProblem(this.context.now() - relayTime, this.#life());
      if (problem) onWarning?.(problem);
    };
    return {
      epoch: sealed.keys.epoch ?? 0,
      commit: (connection) => this.#commit(sealed, connection),
      onRelayTime: sealed.keys.link ? undefined : onWarning && checkClock,
    };
  }

  #whenCompressed(original: Manifest['original']): Partial<Manifest> & { critical?: string[] } {
    const {
      compressedSize: size,
      options: { name },
    } = this;
    if (size === undefined) return {};
    const outside = { size, original, file: undefined, preview: undefined };
    return this.channel.id === DEFAULT_CHANNEL
      ? { ...outside, type: 'application/gzip', name: name && `${name}.gz` }
      : { ...outside, critical: ['original'] };
  }

  #life(): number {
    return Math.round(this.options.ttl === undefined ? this.context.ttl : this.options.ttl * SECOND);
  }

  async #commit({ keys, head, digest }: Sealed, connection: RelayConnection): Promise<Message<'commit'>> {
    const { context, size, replaces } = this;
    const { keep, once, name, file, automatic } = this.options;
    const now = context.now();
    const time = this.options.copiedAt ?? now;
    const ttl = Math.min(this.#life(), LAST_TIME - time);
    const { type, preview } = sniff(this.#start);
    const { membership } = context;
    const record = membership?.record;
    // A preview would show a secret without consuming it, or counting as a fetch.
    const facts = {
      size,
      type: this.options.type ?? type,
      file,
      preview: once || keys.link ? undefined : preview,
    };
    const manifest = {
      channel: this.channel.name,
      time,
      relayTime: connection.relayTime?.(),
      waited: now > time ? now - time : undefined,
      expires: time + ttl,
      size,
      once,
      device: context.device(),
      type: facts.type,
      name,
      file,
      preview: facts.preview,
      html: this.options.html?.reveal(),
      ...this.#whenCompressed(facts),
      sender: record?.number,
      digest: record && digest?.value,
    };
    const sealed = sealManifest(
      { keys, head, group: record?.group },
      signerOf(keys),
      manifest,
      context.random(NONCE_SIZE),
      record && (await membership.sign(record, senderClaim(record.group, head, manifest))),
    );
    return { type: 'commit', manifest: sealed, time, ttl, keep, once, automatic, replaces };
  }
}

export async function copy(context: Context, content: Pieces, options: CopyOptions): Promise<CopyResult> {
  const draft = new Draft(context, options);
  await withDialer(context, options, async (dialer) => {
    if (options.automatic)
      draft.replaces = await (await import('./automatic.js')).replaceable(context, dialer, draft.options);
    signerOf(await dialer.keys());
    const input = await draft.compressed(draft.read(readContent(content, dialer.signal)));
    return draft.channel.id === DEFAULT_CHANNEL
      ? copyBlob(dialer, draft, input)
      : copyChunks(dialer, draft, input);
  });
  const { size, compressedSize } = draft;
  return compressedSize === undefined ? { size } : { size, compressedSize };
}

async function copyChunks(dialer: Dialer, draft: Draft, input: Pieces): Promise<void> {
  const { context, channel, options } = draft;
  // The input may be slow to come, and the keys may change meanwhile. So it is awaited, and sealed only on a connection.
  const reader = Reader.over(input);
  const first = await reader.upTo(CHUNK_SIZE);
  const nonce = context.keys.link?.nonce ?? context.random(HEADER_NONCE_SIZE);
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
    signPk: keys.link && keys.verifier.bytes,
  } as const;
  try {
    const isStored = await sendClip(dialer, {
      request,
      body,
      ...draft.ending({ keys, head, digest: content.digest }),
      measure: (offset) => ({ bytes: draft.contentIn(contentLength(offset)), total }),
    });
    if (!isStored)
      throw new PkError('not-stored', "the group's keys were changed during the copy, so nothing was stored");
  } catch (error) {
    dialer.hangUp();
    if (options.signal?.aborted || hasCode(error, 'input')) await abandon(context, request);
    throw error;
  }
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
      const isStored = await sendClip(dialer, {
        request: { type: 'copy', channel: DEFAULT_CHANNEL, head: signature, length },
        body: { from: (offset) => spool.read(offset), acknowledge: () => undefined },
        ...draft.ending({ keys, head: signature }),
        measure: (offset) => ({
          bytes: draft.contentIn(Math.max(offset - BLOB_OVERHEAD, 0)),
          total: draft.size,
        }),
      }).catch((error: unknown) => {
        if (!hasCode(error, 'connection-lost', 'timeout') || length <= CHUNK_RECORD) throw error;
        const advice =
          'On the default channel a copy starts again after each cut. On a named one it resumes: add -channel NAME, here and to the paste';
        throw new PkError(error.code, error.message, { cause: error, advice });
      });
      if (isStored) return;
      // The input is gone, but the spool has it under the old keys. Sealing it again may outlast a connection.
      dialer.hangUp();
      return await copyBlob(
        dialer,
        draft,
        openBody(context, DEFAULT_CHANNEL, { head: signature, length, epoch: keys.epoch }, spool.read()),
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
