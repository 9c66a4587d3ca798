// Deleting a channel's clips: all of them, or one.
import { hasCode, PkError } from '../../protocol/errors.js';
import { count } from '../../protocol/units.js';
import { sessionFor } from '../connection/connection.js';
import { withDialer } from '../connection/dialer.js';
import { channelOf, type CallOptions, type Context } from '../context.js';
import { Download } from './download.js';
import { listingsOf } from './history.js';

export interface ClearOptions extends CallOptions {
  /** Delete only this place in the channel's history, where 1 is the newest. */
  item?: number;
  /** Delete only the entry of the history with this `id`, wherever it is by then. It outranks `item`. */
  id?: number;
}

const SEE_HISTORY = '`pk history` shows what there is';

export async function clear(context: Context, options: ClearOptions): Promise<void> {
  // Even if it is undefined: `{ id: entry?.id }` must not cost the whole history.
  if ('item' in options || 'id' in options) {
    await clearOne(context, options);
    return;
  }
  const { id } = channelOf(context, options);
  await withDialer(context, options, (dialer) =>
    dialer.asking(async (connection) => {
      const session = sessionFor(connection, 'clear');
      await session.send({ type: 'clear', channel: id });
      await session.receive('done');
    }),
  );
}

/** Returns the clip's id. The clip is neither fetched nor opened: this is a move that starts at the body's end. */
export async function clearOne(context: Context, options: ClearOptions): Promise<number> {
  const { item = 0, id } = options;
  const channel = channelOf(context, options).id;
  if (!(id === undefined ? Number.isSafeInteger(item) && item >= 1 : Number.isSafeInteger(id)))
    throw new PkError('invalid', 'one clip is named by its id, or by an item counted from 1');

  return withDialer(context, options, async (dialer) => {
    const listing = await dialer.asking(async (connection) => {
      sessionFor(connection, 'deleting one clip');
      const listings = await listingsOf(dialer, channel);
      const found = id === undefined ? listings[item - 1] : listings.find(({ sequence }) => sequence === id);
      if (found) return found;
      throw new PkError(
        'empty',
        id === undefined
          ? `there is no item ${item}: the history has ${count(listings.length, 'clip')}`
          : 'the clip was replaced, moved or cleared meanwhile',
        { advice: SEE_HISTORY },
      );
    });
    const { sequence, length: offset } = listing;
    const download = await Download.start(context, dialer, { channel, sequence, offset, move: true });
    if (!download.clip.claimed) throw new PkError('protocol', 'the relay did not claim the clip');
    await download.confirm('the clip may still be there, as');
    return sequence;
  }).catch((cause: unknown) => {
    if (hasCode(cause, 'unconfirmed'))
      throw new PkError(cause.code, cause.message, { cause, advice: SEE_HISTORY });
    if (!hasCode(cause, 'denied')) throw cause;
    throw new PkError('denied', `${cause.message}. Deleting one clip takes the rights of a move`, { cause });
  });
}
