// The outsider's side: into the relay with nothing but a link, to fetch its clip or to add one.
import { NO_BYTES } from '../../crypto/bytes.js';
import { equal, KEY_SIZE } from '../../crypto/primitives.js';
import type { Connection, Pieces } from '../../protocol/connection.js';
import { hasCode, PkError } from '../../protocol/errors.js';
import type { Message } from '../../protocol/extended/messages.js';
import { readNotice } from '../../protocol/extended/notice.js';
import { Session } from '../../protocol/extended/session.js';
import type { LinkAddress } from '../../protocol/links/address.js';
import { endedAs, LinkAnswer, linkId, linkRequest, proofOf } from '../../protocol/links/wire.js';
import {
  CHALLENGE_SIZE,
  CLIP_VERSION,
  encodeGreeting,
  hello,
  readGreeting,
  sameGreeting,
  welcome,
} from '../../protocol/piknik/handshake.js';
import type { Reader } from '../../protocol/reader.js';
import { clipKeys, doorOf, keysToUpload, linkKeys, type LinkKeys } from '../../protocol/sealing/link-keys.js';
import { formatSize } from '../../protocol/units.js';
import { describeClip, type ClipInfo } from '../clip-info.js';
import { channelOf, type CallOptions, type Context } from '../context.js';
import { copy, type CopyOptions, type CopyResult } from '../copy.js';
import { withLine } from '../line.js';
import { sessionFor, type Entered } from '../link.js';
import { paste, type OpenSink, type PasteOptions } from '../paste.js';
import { withKeys, type Surroundings } from './context.js';

export type FetchOptions = Omit<PasteOptions, 'channel' | 'item' | 'id' | 'wait'>;
export type UploadOptions = Omit<CopyOptions, 'channel' | 'ttl' | 'keep' | 'once' | 'automatic'>;

const wait = (message: string): PkError => new PkError('limit', message, { advice: '' });

const AT_THE_DOOR: Record<number, () => PkError> = {
  [LinkAnswer.wrong]: () =>
    new PkError('link', 'the relay knows no such link: it is mistyped, or it ended long ago'),
  [LinkAnswer.tooMany]: () =>
    wait('the relay has had too many wrong links. Check this one, and try again in a minute'),
  [LinkAnswer.off]: () => new PkError('denied', 'links are turned off on this relay', { advice: '' }),
};

const AT_THE_GATE: Record<number, () => PkError> = {
  [LinkAnswer.wrong]: () => new PkError('password', 'the password is wrong'),
  [LinkAnswer.tooMany]: () => wait('the link has had too many wrong passwords. Try again in 15 minutes'),
};

/** What a sender says of itself proves nothing here, and is not passed on. */
export function fromOutsider({ size, time, once, type, name, file }: ClipInfo): ClipInfo {
  return { channel: '', size, time, once, type, name, file };
}

export class Holder {
  readonly #surroundings: Surroundings;
  readonly #address: LinkAddress;
  #keys: LinkKeys | undefined;
  #hasEntered = false;

  constructor(surroundings: Surroundings, address: LinkAddress) {
    this.#surroundings = surroundings;
    this.#address = address;
    this.#keys = address.kind === 'password' ? undefined : linkKeys(address);
  }

  /** Fails unless the link is open. It needs no password, so nobody is asked for one in vain. */
  async knock(options: CallOptions): Promise<void> {
    const enter = async (connection: Connection, reader: Reader): Promise<Entered> => {
      const entered = await this.#greet(connection, reader);
      if (entered.notice?.ended) throw endedAs(entered.notice.ended);
      return entered;
    };
    await withLine({ ...this.#context(), enter }, options, (line) => line.link());
  }

  /** It takes about a quarter of a second. Only the relay can tell whether it is right. */
  usePassword(password: string | undefined): void {
    this.#keys = linkKeys(this.#address, password);
  }

  /** What a clip's link holds. It counts as no fetch. */
  async describe(options: CallOptions): Promise<ClipInfo> {
    return (await this.#clip(options)).info;
  }

  async fetch(openSink: OpenSink, options: FetchOptions): Promise<ClipInfo> {
    const { context, info } = await this.#clip(options);
    const onClip = (): void => options.onClip?.(info);
    await paste(context, (_, isLastCopy) => openSink(info, isLastCopy), { ...options, onClip }, false);
    return info;
  }

  /** How much a request still takes, and until when. */
  async room(options: CallOptions): Promise<{ maxBytes: number; expires: number }> {
    if (this.#address.kind !== 'request')
      throw new PkError('link', 'that link gives something, and takes nothing', {
        advice: 'Use `pk receive LINK`',
      });
    const { maxBytes = 0, expires } = await this.#about(options);
    return { maxBytes, expires };
  }

  /** Resolves once the relay has stored it durably. */
  async upload(content: Pieces, options: UploadOptions): Promise<CopyResult> {
    const { id, secret } = this.#address;
    const { maxBytes } = await this.room(options);
    if ((options.size ?? 0) > maxBytes) {
      const sizes = `${formatSize(options.size ?? 0)}, and the request has room for ${formatSize(maxBytes)}`;
      throw new PkError('too-large', `that is ${sizes}`);
    }
    return copy(this.#context(await keysToUpload(id, secret)), content, options);
  }

  async #clip(options: CallOptions): Promise<{ context: Context; info: ClipInfo }> {
    if (this.#address.kind === 'request')
      throw new PkError('link', 'that link asks for files, and gives none', {
        advice: 'Use `pk send -to LINK PATH`',
      });
    const { expires, signPk, clip } = await this.#about(options);
    if (!signPk || !clip) throw new PkError('protocol', 'the relay described no clip');
    const context = this.#context(clipKeys(this.#address.id, this.#unlocked().encryptSk, signPk));
    const info = describeClip(context, channelOf(context, {}).id, clip);
    return { context, info: { ...fromOutsider(info), expires } };
  }

  async #about(options: CallOptions): Promise<Message<'described'>> {
    const { door } = this.#unlocked();
    const described = await withLine(this.#context(), options, (line) =>
      line.retrying(async (link) => {
        const session = sessionFor(link, 'a link');
        await session.send({ type: 'about' });
        return session.receive('described');
      }),
    );
    const signPk = this.#address.kind === 'request' ? undefined : described.signPk;
    if (!equal(linkId(door, signPk ?? NO_BYTES), this.#address.id))
      throw new PkError('unverified', 'the relay described another link than this one', { advice: '' });
    return described;
  }

  #unlocked(): LinkKeys {
    return (this.#keys ??= linkKeys(this.#address));
  }

  /** Without `keys`, it is good only for asking. */
  #context(keys = clipKeys(this.#address.id, NO_BYTES, new Uint8Array(KEY_SIZE))): Context {
    return { ...withKeys(this.#surroundings, keys), enter: this.#enter };
  }

  readonly #enter = async (connection: Connection, reader: Reader): Promise<Entered> => {
    const { gate } = this.#unlocked();
    const entered = await this.#greet(connection, reader);
    const { h1 } = entered.handshake;
    await connection.write([proofOf(gate, h1)]);
    const answer = await reader.uint(1);
    if (answer !== LinkAnswer.accepted) throw AT_THE_GATE[answer]?.() ?? this.#notForLinks();
    return { ...entered, session: new Session({ connection, reader }, { psk: gate, h1 }, 'client') };
  };

  async #greet(connection: Connection, reader: Reader): Promise<Entered> {
    const psk = doorOf(this.#address);
    const sent = hello(psk, CLIP_VERSION, this.#surroundings.random(CHALLENGE_SIZE));
    const answer = await connection
      .write([linkRequest(this.#address.id), encodeGreeting(sent)])
      .then(() => reader.uint(1))
      .catch((error: unknown) => {
        throw hasCode(error, 'connection-lost') && !this.#hasEntered ? this.#notForLinks() : error;
      });
    if (answer !== LinkAnswer.accepted) throw AT_THE_DOOR[answer]?.() ?? this.#notForLinks();
    const received = await readGreeting(reader);
    if (!sameGreeting(received, welcome(psk, sent, received.challenge))) throw this.#notForLinks();
    this.#hasEntered = true;
    const handshake = { psk, version: CLIP_VERSION, h1: received.mac };
    return { handshake, notice: await readNotice(reader, handshake) };
  }

  #notForLinks(): PkError {
    return new PkError(
      'unsupported',
      `the relay at ${this.#surroundings.relay} does not serve links of this kind`,
      {
        advice: 'Check the link. If it is right, pk must be upgraded on the relay',
      },
    );
  }
}
