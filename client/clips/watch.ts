import { toHex } from '../../crypto/bytes.js';
import type { Pieces, Source } from '../../protocol/connection.js';
import { PkError } from '../../protocol/errors.js';
import { bodyLength } from '../../protocol/extended/clip-format.js';
import type { Listing } from '../../protocol/extended/messages.js';
import type { Session } from '../../protocol/extended/session.js';
import { sessionFor, type RelayConnection } from '../connection/connection.js';
import { Dialer } from '../connection/dialer.js';
import { checkIn } from '../connection/report.js';
import { deliver, type Sink } from '../content.js';
import { channelOf, keysAt, type CallOptions, type Context } from '../context.js';
import { contentOf, readerOf } from './format.js';
import { checkFresh, openListing, skip, type ClipInfo } from './info.js';
import { WatchOrder } from './watch-order.js';

const NOWHERE: Sink = { write: () => Promise.resolve(), finish: () => Promise.resolve() };

export interface WatchOptions extends CallOptions {
  /** Called on each connection, once the relay is watching: no later copy is missed. */
  onWatching?: () => void;
  /** A larger clip is announced without its content, which is not even fetched. */
  maxSize?: number;
}

export interface Arrival {
  info: ClipInfo;
  /** Milliseconds since it was copied, whatever the two machines' clocks say. Absent beside an older pk. */
  age?: number;
  /** Absent for a read-once clip, and one over `maxSize`. It can be called until the next arrival is asked for. */
  content?: () => Pieces;
}

/**
 * Yields each new clip, in order, once all of it has arrived and verified. It reconnects for ever.
 * A clip that does not open, or is an old one, goes to `onWarning`.
 */
export async function* watch(
  context: Context,
  options: WatchOptions,
): AsyncGenerator<Arrival, never, undefined> {
  const channel = channelOf(context, options).id;
  const dialer = new Dialer(context, options);
  let order: WatchOrder | undefined;
  let watching: Session | undefined;
  let after: number | undefined;
  const { maxSize } = options;
  const maxLength = maxSize === undefined ? undefined : bodyLength(channel, maxSize);
  const hasBody = ({ once, length }: Listing): boolean => !once && length <= (maxLength ?? Infinity);
  let spool = context.createSpool();

  async function receive(
    connection: RelayConnection,
  ): Promise<(Omit<Arrival, 'content'> & { clip: Listing }) | undefined> {
    const session = sessionFor(connection, 'watch');
    order ??= new WatchOrder(context.now(), connection.relayTime?.());
    if (session !== watching) {
      await session.send({ type: 'watch', channel, after, maxLength });
      ({ after } = await session.receive('watching'));
      watching = session;
      connection.allowWaiting();
      dialer.recovered();
      options.onWatching?.();
    }
    await spool.close();
    spool = context.createSpool();
    const clip = await session.receive('clip');
    const opened = await orSkipped(session, options, async (body) => {
      let described = openListing(context, channel, clip);
      if (described.isFromNewcomer) {
        // The sender, or this machine, may have joined since the watch began.
        if (context.identity.refresh?.()) await checkIn(context, options).catch(() => undefined);
        described = openListing(context, channel, clip);
      }
      if (described.info.retired)
        throw new PkError('wrong-key', 'it is under keys that have been changed since');
      checkFresh(context, described.info);
      if (hasBody(clip))
        await readerOf(channel).keepVerified(
          keysAt(context, clip.epoch),
          { ...clip, digest: described.digest },
          body,
          spool,
        );
      // Whoever acts on a clip's content must not be the one to find that it does not expand.
      if (
        hasBody(clip) &&
        described.info.compressedSize !== undefined &&
        described.info.size <= (maxSize ?? Infinity)
      )
        await deliver(
          contentOf(context, channel, clip, described.info, spool.read()),
          NOWHERE,
          dialer.signal,
        );
      return described;
    });
    await session.receive('end');
    after = clip.sequence;
    if (!opened) return undefined;
    try {
      order.admit(toHex(clip.head), opened.info, opened.timing?.relayTime, context.now());
    } catch (error) {
      return skip(options, error);
    }
    const { info, timing } = opened;
    const age =
      timing &&
      connection.relayTime &&
      Math.max(connection.relayTime() - timing.relayTime, 0) + timing.waited;
    return { clip, info, age };
  }

  try {
    for (;;) {
      const received = await dialer.retrying(receive, { patience: Infinity });
      if (!received) continue;
      const { clip, info, age } = received;
      const held = spool;
      const content = (): Pieces => {
        if (held !== spool)
          throw new PkError('invalid', "a watched clip's content is gone once the next clip is asked for");
        return contentOf(context, channel, clip, info, held.read());
      };
      const once = info.once || (clip.once ?? false);
      yield {
        info: { ...info, once },
        age,
        content: hasBody(clip) && !once && info.size <= (maxSize ?? Infinity) ? content : undefined,
      };
    }
  } finally {
    dialer.close();
    await spool.close();
  }
}

/** If `open` finds fault with the clip, the rest of its body is passed over. A fault of the session is thrown. */
async function orSkipped<Result>(
  session: Session,
  options: CallOptions,
  open: (body: Source) => Promise<Result>,
): Promise<Result | undefined> {
  let reading: ReturnType<Source> | undefined;
  try {
    return await open(() => (reading = session.body()));
  } catch (error) {
    await reading;
    skip(options, error);
    while (await session.body());
    return undefined;
  }
}
