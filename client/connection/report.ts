import { PkError } from '../../protocol/errors.js';
import type { Message, MessageType } from '../../protocol/extended/messages.js';
import type { Session } from '../../protocol/extended/session.js';
import type { CallOptions, Context } from '../context.js';
import { withDialer } from './dialer.js';

/** What the relay says of itself and of this key. */
export async function askReport(session: Session): Promise<Message<'report'>> {
  await session.send({ type: 'status' });
  return session.receive('report');
}

/** Connects, which brings the identity up to date, and shows that the relay takes these keys. */
export function checkIn(context: Context, options: CallOptions): Promise<void> {
  return withDialer(context, options, (dialer) =>
    dialer.asking(async ({ session }) => {
      if (session) await askReport(session);
    }),
  );
}

/** Reads a list that ends with `end`. */
export async function receiveAll<Type extends 'clip' | 'channel' | 'visit' | 'listed'>(
  session: Session,
  type: Type,
  most: number,
): Promise<Message<Type>[]> {
  const messages: Message<Type>[] = [];
  while (messages.length <= most) {
    const message = await session.receive<MessageType>(type, 'end');
    if (message.type === 'end') return messages;
    messages.push(message as never);
  }
  throw new PkError('protocol', 'the relay sent too long a list');
}
