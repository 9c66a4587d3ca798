import type { Message } from '../../protocol/extended/messages.js';
import type { Session } from '../../protocol/extended/session.js';
import type { CallOptions, Context } from '../context.js';
import { withDialer } from './dialer.js';

/** What the relay says of itself and of this key. */
export async function askReport(session: Session): Promise<Message<'report'>> {
  await session.send({ type: 'status' });
  return session.receive('report');
}

/** Connects, which brings a device up to date, and shows that the relay takes these keys. */
export function checkIn(context: Context, options: CallOptions): Promise<void> {
  return withDialer(context, options, (dialer) =>
    dialer.asking(async ({ session }) => {
      if (session) await askReport(session);
    }),
  );
}
