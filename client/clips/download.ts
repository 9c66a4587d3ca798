// A paste from a pk relay. The body reads as one unbroken source, however often the connection is cut.
import { toHex } from '../../crypto/bytes.js';
import { equal } from '../../crypto/primitives.js';
import { describe, hasCode, PkError } from '../../protocol/errors.js';
import { TOKEN_SIZE, type Message } from '../../protocol/extended/messages.js';
import type { Session } from '../../protocol/extended/session.js';
import { sessionFor, type RelayConnection } from '../connection/connection.js';
import type { Dialer } from '../connection/dialer.js';
import type { Context } from '../context.js';

export type Selection = Omit<Message<'paste'>, 'type' | 'claim'>;

export class Download {
  readonly clip: Message<'clip'>;
  readonly #dialer: Dialer;
  readonly #request: Message<'paste'>;
  /** The session on which the body is arriving. */
  #session: Session;
  #offset: number;
  #mayBeConfirmed = false;

  private constructor(dialer: Dialer, request: Message<'paste'>, session: Session, clip: Message<'clip'>) {
    this.#dialer = dialer;
    this.#request = request;
    this.#session = session;
    this.clip = clip;
    this.#offset = request.offset ?? 0;
  }

  static start(context: Context, dialer: Dialer, selection: Selection): Promise<Download> {
    const request = { type: 'paste', ...selection, claim: toHex(context.random(TOKEN_SIZE)) } as const;
    return dialer
      .retrying(async (connection) => {
        const session = sessionFor(connection, 'this paste');
        await session.send(request);
        if (selection.wait) dialer.recovered();
        connection.allowWaiting(selection.wait ?? false);
        const clip = await session.receive('clip');
        connection.allowWaiting(false);
        return new Download(dialer, request, session, clip);
      })
      .catch((error: unknown) => {
        if (!hasCode(error, 'empty') || (selection.item ?? 1) === 1) throw error;
        const advice =
          'A channel holds one clip, unless a copy has asked for more, as with `pk copy -keep 20`. `pk history` shows what there is';
        throw new PkError('empty', error.message, { cause: error, advice });
      });
  }

  /** Goes on from `offset` in the body. Only before the first read. */
  skipTo(offset: number): void {
    this.#offset = offset;
    this.#dialer.hangUp();
  }

  /** The body, as a `Source`. */
  readonly read = (): Promise<Uint8Array | undefined> =>
    this.#dialer.retrying(async (connection) => {
      if (connection.session !== this.#session) await this.#resume(connection);
      const piece = await this.#session.body();
      this.#offset += piece?.length ?? 0;
      return piece;
    });

  /** After the whole body has been written out: deletes the clip if it is claimed. */
  async confirm(ifUnconfirmed = 'the content was written whole, but'): Promise<void> {
    if (!this.clip.claimed) return;
    try {
      await this.#sendConfirmation();
    } catch (cause) {
      const message = `${ifUnconfirmed} the relay did not confirm that the clip is deleted: ${describe(cause)}`;
      throw new PkError('unconfirmed', message, { cause });
    }
  }

  /** As `confirm`, for a clip that is not claimed. The content is safe by now, so a failure is only a warning. */
  async reportWhole(onWarning?: (warning: PkError) => void): Promise<void> {
    await this.#sendConfirmation().catch((cause: unknown) =>
      onWarning?.(
        new PkError('unconfirmed', 'it has arrived whole, but its sender could not be told so', { cause }),
      ),
    );
  }

  #sendConfirmation(): Promise<void> {
    return this.#dialer.retrying(async (connection) => {
      if (connection.session !== this.#session && (await this.#resume(connection)) === 'done') return;
      await this.#session.receive('end');
      this.#mayBeConfirmed = true;
      await this.#session.send({ type: 'confirm' });
      await this.#session.receive('done');
    });
  }

  /** After the whole body has been read: frees the session for another request. */
  async release(): Promise<void> {
    await this.#session.receive('end');
    await this.#session.send({ type: 'release' });
    await this.#session.receive('done');
  }

  async #resume(connection: RelayConnection): Promise<'clip' | 'done'> {
    const session = sessionFor(connection, 'this paste');
    const { channel, claim, move, peek } = this.#request;
    await session.send({
      type: 'paste',
      channel,
      claim,
      move,
      peek,
      sequence: this.clip.sequence,
      offset: this.#offset,
    });
    const answer = await (this.#mayBeConfirmed ? session.receive('clip', 'done') : session.receive('clip'));
    if (
      answer.type === 'clip' &&
      (!equal(answer.head, this.clip.head) || answer.claimed !== this.clip.claimed)
    ) {
      throw new PkError('unverified', 'the relay went on with another clip');
    }
    this.#session = session;
    return answer.type;
  }
}
