import { toHex } from '../crypto/bytes.js';
import { piecesOf, type Pieces } from '../protocol/connection.js';
import { PkError } from '../protocol/errors.js';
import { cutShort, verifyChunks } from '../protocol/extended/chunks.js';
import { DEFAULT_CHANNEL, type Listing } from '../protocol/extended/messages.js';
import type { Session } from '../protocol/extended/session.js';
import { verifyBlob } from '../protocol/piknik/blob.js';
import { Reader } from '../protocol/reader.js';
import type { Spool } from '../protocol/spool.js';
import { openBody } from './clip-body.js';
import { bodyLength, describeClip, isFresh, type ClipInfo } from './clip-info.js';
import { channelOf, type CallOptions, type Context } from './context.js';
import { Line } from './line.js';
import { sessionFor, type Link } from './link.js';

export interface WatchOptions extends CallOptions {
  /** Called on each connection, once the relay is watching: no later copy is missed. */
  onWatching?: () => void;
  /** A larger clip is announced without its content, which is not even fetched. */
  maxSize?: number;
}

export interface Arrival {
  info: ClipInfo;
  /** Absent for a read-once clip, and one over `maxSize`. It can be called until the next arrival is asked for. */
  content?: () => Pieces;
}

/** A relay that sends a clip again, among this many, does not get it acted on twice. */
const REMEMBERED = 10_000;

/** Yields each new clip, in order, once all of it has arrived and verified. It reconnects for ever. */
export async function* watch(
  context: Context,
  options: WatchOptions,
): AsyncGenerator<Arrival, never, undefined> {
  const channel = channelOf(context, options).id;
  const line = new Line(context, options);
  const seen = new Set<string>();
  let watching: Session | undefined;
  let after: number | undefined;
  const { maxSize } = options;
  const maxLength = maxSize === undefined ? undefined : bodyLength(channel, maxSize);
  const hasBody = ({ once, length }: Listing): boolean => !once && length <= (maxLength ?? Infinity);
  let spool = context.createSpool();

  async function receive(link: Link): Promise<{ clip: Listing; info: ClipInfo }> {
    const session = sessionFor(link, 'watch');
    if (session !== watching) {
      await session.send({ type: 'watch', channel, after, maxLength });
      ({ after } = await session.receive('watching'));
      watching = session;
      link.allowWaiting();
      line.recovered();
      options.onWatching?.();
    }
    await spool.close();
    spool = context.createSpool();
    const clip = await session.receive('clip');
    const info = describeClip(context, channel, clip);
    if (hasBody(clip)) await keepVerified(context, channel, clip, session, spool);
    await session.receive('end');
    after = clip.sequence;
    return { clip, info };
  }

  try {
    for (;;) {
      const { clip, info } = await line.retrying(receive, { patience: Infinity });
      const identity = toHex(clip.head);
      if (seen.has(identity) || !isFresh(context, info)) continue;
      if (seen.add(identity).size > REMEMBERED) seen.delete(seen.values().next().value ?? '');
      const held = spool;
      const content = (): Pieces => {
        if (held !== spool)
          throw new PkError('invalid', "a watched clip's content is gone once the next clip is asked for");
        return openBody(context, channel, clip, held.read());
      };
      const once = info.once || (clip.once ?? false);
      yield { info: { ...info, once }, content: hasBody(clip) && !once ? content : undefined };
    }
  } finally {
    line.close();
    await spool.close();
  }
}

async function keepVerified(
  { keys }: Context,
  channel: string,
  { head, length }: Listing,
  session: Session,
  spool: Spool,
): Promise<void> {
  if (channel === DEFAULT_CHANNEL) {
    return verifyBlob(keys.verifier, { length, signature: head }, piecesOf(session.body), (piece) =>
      spool.append(piece),
    );
  }
  for await (const { record } of verifyChunks(keys.verifier, head, new Reader(session.body, cutShort))) {
    for (const part of record) await spool.append(part);
  }
}
