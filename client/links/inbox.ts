// What has arrived at one of the group's own requests. All of it is from strangers.
import { NO_BYTES, toHex } from '../../crypto/bytes.js';
import { equal, exchangeKey } from '../../crypto/primitives.js';
import { describe, hasCode, PkError } from '../../protocol/errors.js';
import type { Ending, Listing } from '../../protocol/extended/messages.js';
import { channelOfLink, endedAs, linkId } from '../../protocol/links/wire.js';
import { doorOf, keysOfUpload } from '../../protocol/sealing/link-keys.js';
import { Download } from '../clips/download.js';
import { listingsOf } from '../clips/history.js';
import { describeClip, type ClipInfo, type OpenSink } from '../clips/info.js';
import { paste } from '../clips/paste.js';
import { sessionFor } from '../connection/connection.js';
import { withDialer } from '../connection/dialer.js';
import type { CallOptions, Context } from '../context.js';
import { fromOutsider, type FetchOptions } from './holder.js';
import { asMember } from './identity.js';
import { findLink } from './list.js';

export interface Upload {
  info: ClipInfo;
  /** It leaves the relay once the sink has all of it. */
  take(openSink: OpenSink, options: FetchOptions): Promise<void>;
}

export interface InboxOptions extends Omit<CallOptions, 'channel'> {
  /** Wait for an upload if there is none. */
  wait?: boolean;
}

/** A new pk may make sense of an `unsupported` one, so only these are junk for good. */
const isJunk = (error: unknown): boolean => hasCode(error, 'wrong-key', 'unverified', 'protocol');

/** The relay has counted an upload against the request's limit as it is stored. */
function checkPlain({ compressedSize }: ClipInfo): void {
  if (compressedSize !== undefined) throw new PkError('protocol', 'an upload must not be compressed');
}

class Inbox {
  readonly #context: Context;
  readonly #id: Uint8Array;
  readonly #boxSk: Uint8Array;
  readonly #channel: string;
  readonly #options: CallOptions;
  /** The sequence of the newest upload that has been seen. */
  #newest = 0;

  constructor(context: Context, id: Uint8Array, boxSk: Uint8Array, options: CallOptions) {
    this.#context = context;
    this.#id = id;
    this.#boxSk = boxSk;
    this.#channel = channelOfLink(toHex(id));
    this.#options = { ...options, channel: '' };
  }

  async uploads(): Promise<Upload[]> {
    const listings = await withDialer(this.#context, this.#options, (dialer) =>
      listingsOf(dialer, this.#channel),
    );
    const uploads: Upload[] = [];
    for (const listing of listings.reverse()) {
      this.#newest = Math.max(this.#newest, listing.sequence);
      await this.#open(listing).then(
        (upload) => uploads.push(upload),
        (error: unknown) => this.#passOver(listing, error),
      );
    }
    return uploads;
  }

  /** Resolves once there is an upload that has not been seen. */
  arrival(): Promise<void> {
    return withDialer(this.#context, this.#options, (dialer) =>
      dialer.retrying(
        async (connection) => {
          const session = sessionFor(connection, 'a link');
          await session.send({ type: 'watch', channel: this.#channel, after: this.#newest, maxLength: 0 });
          await session.receive('watching');
          dialer.recovered();
          connection.allowWaiting();
          await session.receive('clip');
          await session.receive('end');
        },
        { patience: Infinity },
      ),
    );
  }

  async #open(listing: Listing): Promise<Upload> {
    const context = asMember(
      this.#context,
      this.#id,
      await keysOfUpload(this.#id, this.#boxSk, listing.head),
    );
    const info = fromOutsider(describeClip(context, this.#channel, listing));
    checkPlain(info);
    const take: Upload['take'] = async (openSink, options) => {
      const onClip = (fetched: ClipInfo): void => {
        checkPlain(fetched);
        options.onClip?.(info);
      };
      await paste(context, () => openSink(info, true), { ...options, onClip, id: listing.sequence }, true);
    };
    return { info, take };
  }

  /** Nobody can ever open junk, and it would keep its room. */
  async #passOver({ sequence, length }: Listing, cause: unknown): Promise<void> {
    if (!isJunk(cause) && !hasCode(cause, 'unsupported')) throw cause;
    if (isJunk(cause)) {
      const selection = { channel: this.#channel, sequence, offset: length, move: true };
      await withDialer(this.#context, this.#options, async (dialer) =>
        (await Download.start(this.#context, dialer, selection)).confirm(),
      );
    }
    const outcome = isJunk(cause)
      ? 'does not open, and is deleted'
      : `is left on the relay: ${describe(cause)}`;
    this.#options.onWarning?.(new PkError('unverified', `an upload ${outcome}`, { cause }));
  }
}

function nothingThere(ending: Ending | undefined): PkError {
  return ending
    ? endedAs(ending)
    : new PkError('empty', 'nothing is waiting at this request', {
        advice: 'With -wait, pk waits for an upload',
      });
}

/** The uploads that are waiting, oldest first: one at least. `given` is as for `findLink`. */
export async function uploadsOf(context: Context, given: string, options: InboxOptions): Promise<Upload[]> {
  const { listed, note } = (await findLink(context, given, options)) ?? {};
  if (!listed)
    throw new PkError('link', 'that is no request of this group', {
      advice: "To answer somebody else's, use `pk send -to LINK PATH`",
    });
  if (listed.maxBytes === undefined)
    throw new PkError('link', "that is a clip's link, and its id gives nothing", {
      advice: 'Give the whole link',
    });
  const { id, state } = listed;
  const secret = note?.boxSk && exchangeKey(note.boxSk).publicKey;
  if (!note?.boxSk || !secret || !equal(id, linkId(doorOf({ kind: 'request', secret }), NO_BYTES)))
    throw new PkError('wrong-key', "this device does not have the request's key");

  const ending = state === 'open' || state === 'unfinished' ? undefined : state;
  const inbox = new Inbox(context, id, note.boxSk, options);
  for (;;) {
    const uploads = await inbox.uploads();
    if (uploads.length > 0) return uploads;
    if (ending || !options.wait) throw nothingThere(ending);
    await inbox.arrival();
  }
}
