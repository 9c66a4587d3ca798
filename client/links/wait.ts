// Waits until a link's clip has been fetched whole. That is the relay's word, and the relay has it from the holder.
import { equal } from '../../crypto/primitives.js';
import { pause } from '../../protocol/abort.js';
import { PkError } from '../../protocol/errors.js';
import type { Message } from '../../protocol/extended/messages.js';
import { endedAs, MAX_LINKS } from '../../protocol/links/wire.js';
import { SECOND } from '../../protocol/units.js';
import { sessionFor, type RelayConnection } from '../connection/connection.js';
import { withDialer } from '../connection/dialer.js';
import { receiveAll } from '../connection/report.js';
import type { CallOptions, Context } from '../context.js';

const FIRST_PAUSE = 100;
const LONGEST_PAUSE = 2 * SECOND;

async function look(connection: RelayConnection, id: Uint8Array): Promise<Message<'listed'>> {
  const session = sessionFor(connection, 'a link');
  await session.send({ type: 'links', id });
  // An older relay lists them all.
  const listed = (await receiveAll(session, 'listed', 4 * MAX_LINKS)).find((each) => equal(each.id, id));
  if (!listed) throw new PkError('link', 'the relay no longer knows the link', { advice: '' });
  return listed;
}

/** Fails if this machine may make links, but not see them. */
export async function checkMayWait(context: Context, id: Uint8Array, options: CallOptions): Promise<void> {
  await withDialer(context, { ...options, channel: '' }, (dialer) =>
    dialer.retrying((each) => look(each, id)),
  );
}

/** It outlasts a relay that is away, and fails if the link ends unfetched. */
export function untilFetched(context: Context, id: Uint8Array, options: CallOptions): Promise<void> {
  return withDialer(context, { ...options, channel: '' }, async (dialer) => {
    for (let wait = FIRST_PAUSE; ; wait = Math.min(2 * wait, LONGEST_PAUSE)) {
      const { state, fetched } = await dialer.retrying((each) => look(each, id), { patience: Infinity });
      dialer.recovered();
      if (fetched || state === 'spent') return;
      if (state !== 'open' && state !== 'unfinished') {
        const { code, message } = endedAs(state);
        throw new PkError(code, `${message}, and nobody had confirmed a whole fetch`, { advice: '' });
      }
      await pause(wait, dialer.signal);
    }
  });
}
