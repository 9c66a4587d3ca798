// A clip on its way out: its options, its content as it is read, and the manifest that is made of both.
import { concat, NO_BYTES, utf8 } from '../../crypto/bytes.js';
import type { Keyring } from '../../crypto/keys.js';
import { NONCE_SIZE } from '../../crypto/xchacha.js';
import type { Pieces } from '../../protocol/connection.js';
import { PkError } from '../../protocol/errors.js';
import type { ChunkDigest } from '../../protocol/extended/chunks.js';
import { formatOf, type FormatName } from '../../protocol/extended/clip-format.js';
import { MAX_KEEP, type Message } from '../../protocol/extended/messages.js';
import type { Channel } from '../../protocol/sealing/channel.js';
import { sealManifest, senderClaim, type Manifest } from '../../protocol/sealing/manifest.js';
import { LAST_TIME, SECOND } from '../../protocol/units.js';
import { clockProblem } from '../connection/clock.js';
import type { RelayConnection } from '../connection/connection.js';
import { counting } from '../content.js';
import { channelOf, signerOf, type CallOptions, type Context } from '../context.js';
import { SAMPLE_SIZE, sniff } from '../media-type.js';
import type { FileFacts, HtmlKey } from './info.js';
import type { Outgoing } from './upload.js';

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
  /** @internal For a link's holder. */
  note?: string;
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
    throw new PkError('limit', `a channel keeps from 1 to ${MAX_KEEP} clips`, { reason: 'keep' });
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
export interface Sealed {
  keys: Keyring;
  head: Uint8Array;
  /** On a named channel. It is whole by the time of the commit. */
  digest?: ChunkDigest;
}

/** A clip as it is read: its content, and what the manifest will say of it. */
export class Draft {
  size = 0;
  /** Set if it is compressed. */
  compressedSize: number | undefined;
  /** For an automatic copy: the deliberate clips that it may push out. */
  replaces: number[] | undefined;
  readonly context: Context;
  readonly options: CopyOptions;
  readonly channel: Channel;
  readonly format: FormatName;
  #start = NO_BYTES;

  constructor(context: Context, options: CopyOptions) {
    this.context = context;
    this.options = { ...options, keep: options.keep ?? context.keep };
    this.channel = channelOf(context, options);
    this.format = formatOf(this.channel.id);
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
    const { context, format, options } = this;
    const { compress = context.compress && format === 'chunks' && !options.automatic } = options;
    if (!compress) return content;
    const { compressClip } = await import('../compression/clips.js');
    const { pieces, isCompressed } = await compressClip(context, format, content);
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
      onRelayTime: this.context.identity.isAmongStrangers ? undefined : onWarning && checkClock,
    };
  }

  #whenCompressed(original: Manifest['original']): Partial<Manifest> & { critical?: string[] } {
    const {
      compressedSize: size,
      options: { name },
    } = this;
    if (size === undefined) return {};
    const outside = { size, original, file: undefined, preview: undefined };
    return this.format === 'blob'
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
    const author = context.identity.author?.();
    // A preview would show a secret without consuming it, or counting as a fetch.
    const facts = {
      size,
      type: this.options.type ?? type,
      file,
      preview: once || context.identity.isAmongStrangers ? undefined : preview,
    };
    const manifest = {
      channel: this.channel.name,
      time,
      relayTime: connection.relayTime?.(),
      waited: now > time ? now - time : undefined,
      expires: time + ttl,
      size,
      once,
      device: context.identity.name(),
      type: facts.type,
      name,
      note: this.options.note,
      file,
      preview: facts.preview,
      html: this.options.html?.reveal(),
      ...this.#whenCompressed(facts),
      sender: author?.sender,
      digest: author && digest?.value,
    };
    const sealed = sealManifest(
      { keys, head, group: author?.group },
      signerOf(keys),
      manifest,
      context.random(NONCE_SIZE),
      await author?.sign(senderClaim(author.group, head, manifest)),
    );
    return { type: 'commit', manifest: sealed, time, ttl, keep, once, automatic, replaces };
  }
}
