import type { Message } from '../protocol/extended/messages.js';
import type { Session } from '../protocol/extended/session.js';

/** What the relay says of itself and of this key. */
export async function askReport(session: Session): Promise<Message<'report'>> {
  await session.send({ type: 'status' });
  return session.receive('report');
}
