// The outsider's side: into the relay with nothing but a link, to fetch its clip or to add one.
import { NO_BYTES } from '../../crypto/bytes.js';
import { equal } from '../../crypto/primitives.js';
import type { Pieces } from '../../protocol/connection.js';
import { PkError } from '../../protocol/errors.js';
import type { Message } from '../../protocol/extended/messages.js';
import type { LinkAddress } from '../../protocol/links/address.js';
import { linkId } from '../../protocol/links/wire.js';
import {
  clipKeys,
  keysToUpload,
  linkKeys,
  type ClipKeys,
  type LinkKeys,
} from '../../protocol/sealing/link-keys.js';
import { openWords } from '../../protocol/sealing/link-words.js';
import { formatSize } from '../../protocol/units.js';
import { copy } from '../clips/copy.js';
import type { CopyOptions, CopyResult } from '../clips/draft.js';
import { describeClip, type ClipInfo, type OpenSink } from '../clips/info.js';
import { paste, type PasteOptions } from '../clips/paste.js';
import { sessionFor } from '../connection/connection.js';
import { withDialer } from '../connection/dialer.js';
import { channelOf, type CallOptions, type Context, type Surroundings } from '../context.js';
import type { Identity } from '../identity.js';
import { enter } from './greeting.js';
import { linkContext } from './identity.js';

export type FetchOptions = Omit<PasteOptions, 'channel' | 'item' | 'id' | 'wait' | 'isAwaited'>;
export type UploadOptions = Omit<
  CopyOptions,
  'channel' | 'ttl' | 'keep' | 'once' | 'automatic' | 'compress' | 'note'
> & {
  /** Told what the request's maker says, if anything, before the content is sent. */
  onNote?: (note: string) => void;
};

/** What a sender says of itself proves nothing here, and is not passed on. */
export function fromOutsider({ size, compressedSize, time, once, type, name, file }: ClipInfo): ClipInfo {
  return { channel: '', size, compressedSize, time, once, type, name, file };
}

type Unlocked = LinkKeys & { enter: Identity['enter'] };

export class Holder {
  readonly #surroundings: Surroundings;
  readonly #address: LinkAddress;
  #unlocked: Unlocked | undefined;

  constructor(surroundings: Surroundings, address: LinkAddress) {
    this.#surroundings = surroundings;
    this.#address = address;
  }

  /** Fails unless the link is open. It needs no password, so nobody is asked for one in vain. */
  async knock(options: CallOptions): Promise<void> {
    const context = linkContext(
      this.#surroundings,
      this.#address.id,
      enter(this.#surroundings, this.#address),
    );
    await withDialer(context, options, (dialer) => dialer.connection());
  }

  /** Stretching a password takes about a quarter of a second. Only the relay can tell whether it is right. */
  usePassword(password: string | undefined): void {
    this.#unlocked = this.#unlock(password);
  }

  /** What a clip's link holds. It counts as no fetch. */
  async describe(options: CallOptions): Promise<ClipInfo> {
    return (await this.#clip(options)).info;
  }

  async fetch(openSink: OpenSink, options: FetchOptions): Promise<ClipInfo> {
    const { context, info, isAwaited } = await this.#clip(options);
    const onClip = (): void => options.onClip?.(info);
    await paste(
      context,
      (_, isLastCopy) => openSink(info, isLastCopy),
      { ...options, onClip, isAwaited },
      false,
    );
    return info;
  }

  /** How much a request still takes, until when, and what its maker says. */
  async room(options: CallOptions): Promise<{ maxBytes: number; expires: number; note?: string }> {
    if (this.#address.kind !== 'request')
      throw new PkError('link', 'that link gives something, and takes nothing', {
        advice: 'Use `pk receive LINK`',
      });
    const { maxBytes = 0, expires, words } = await this.#about(options);
    return { maxBytes, expires, note: words && openWords(this.#address.secret, words) };
  }

  /** Resolves once the relay has stored it durably. */
  async upload(content: Pieces, options: UploadOptions): Promise<CopyResult> {
    const { id, secret } = this.#address;
    const { maxBytes, note } = await this.room(options);
    if (note) options.onNote?.(note);
    if ((options.size ?? 0) > maxBytes) {
      const sizes = `${formatSize(options.size ?? 0)}, and the request has room for ${formatSize(maxBytes)}`;
      throw new PkError('too-large', `that is ${sizes}`);
    }
    return copy(this.#context(await keysToUpload(id, secret)), content, { ...options, compress: false });
  }

  async #clip(options: CallOptions): Promise<{ context: Context; info: ClipInfo; isAwaited?: boolean }> {
    if (this.#address.kind === 'request')
      throw new PkError('link', 'that link asks for files, and gives none', {
        advice: 'Use `pk send -to LINK PATH`',
      });
    const { expires, signPk, clip, awaited } = await this.#about(options);
    if (!signPk || !clip) throw new PkError('protocol', 'the relay described no clip');
    const context = this.#context(clipKeys(this.#keys.encryptSk, signPk));
    const info = describeClip(context, channelOf(context, {}).id, clip);
    return { context, info: { ...fromOutsider(info), expires, note: info.note }, isAwaited: awaited };
  }

  async #about(options: CallOptions): Promise<Message<'described'>> {
    const { door } = this.#keys;
    const described = await withDialer(this.#context(), options, (dialer) =>
      dialer.retrying(async (connection) => {
        const session = sessionFor(connection, 'a link');
        await session.send({ type: 'about' });
        return session.receive('described');
      }),
    );
    const signPk = this.#address.kind === 'request' ? undefined : described.signPk;
    if (!equal(linkId(door, signPk ?? NO_BYTES), this.#address.id))
      throw new PkError('unverified', 'the relay described another link than this one', { advice: '' });
    return described;
  }

  #unlock(password?: string): Unlocked {
    const keys = linkKeys(this.#address, password);
    return { ...keys, enter: enter(this.#surroundings, this.#address, keys.gate) };
  }

  get #keys(): Unlocked {
    return (this.#unlocked ??= this.#unlock());
  }

  #context(keys?: ClipKeys): Context {
    return linkContext(this.#surroundings, this.#address.id, this.#keys.enter, keys);
  }
}
