// Which deliberate clips an automatic copy may push out. Only a device can tell a short text from a file.
import { MiB } from '../../crypto/bytes.js';
import { hasCode, PkError } from '../../protocol/errors.js';
import { MAX_REPLACED } from '../../protocol/extended/messages.js';
import type { Dialer } from '../connection/dialer.js';
import { channelOf, type CallOptions, type Context } from '../context.js';
import { entriesOf, listingsOf, type HistoryEntry } from './history.js';

const isPlainText = ({ once, name, file, type, size }: HistoryEntry): boolean =>
  !once && name === undefined && !file && type === 'text/plain' && size <= MiB;

/** Their sequences. Whatever is not named stays, so a clip that arrives meanwhile is safe too. */
export async function replaceable(
  context: Context,
  dialer: Dialer,
  options: CallOptions,
): Promise<number[] | undefined> {
  const { session, relayTime } = await dialer.connection();
  const { id } = channelOf(context, options);
  // piknik's relay holds one clip, and a key that may only write cannot look.
  const listings =
    session &&
    (await listingsOf(dialer, id).catch((error: unknown) =>
      hasCode(error, 'denied') ? undefined : Promise.reject(error as Error),
    ));
  if (!listings) {
    dialer.hangUp();
    return undefined;
  }
  const deliberate = listings.filter(({ automatic }) => !automatic);
  const entries = await entriesOf(context, dialer, id, deliberate.slice(-MAX_REPLACED), {});
  const oldest = entries.find((entry) => entry.id === listings.at(-1)?.sequence);
  if (!relayTime && oldest && (oldest.file || oldest.once))
    options.onWarning?.(
      new PkError(
        'unsupported',
        'this relay lets an automatic copy push out a file or a read-once clip. Upgrade pk on the relay',
      ),
    );
  return entries.filter(isPlainText).map((entry) => entry.id);
}
