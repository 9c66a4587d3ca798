// A copy through a pk relay, resumed after each cut.
import type { Pieces } from '../../protocol/connection.js';
import { PkError } from '../../protocol/errors.js';
import type { Message } from '../../protocol/extended/messages.js';
import type { Session } from '../../protocol/extended/session.js';
import { SECOND } from '../../protocol/units.js';
import { sessionFor, type RelayConnection } from '../connection/connection.js';
import { withDialer, type Dialer } from '../connection/dialer.js';
import type { Context } from '../context.js';

/** Sealed bytes that can be sent again from wherever the relay stands. */
export interface Body {
  /** `onIdle` is called when all that there is has been sent, and it waits for input. */
  from(offset: number, signal: AbortSignal, onIdle: () => void): Pieces;
  acknowledge(offset: number): void;
}

export interface Outgoing {
  request: Message<'copy'>;
  body: Body;
  /** Whose keys the body is under. */
  epoch: number;
  /** Called once the body has been sent, when the size and the time are known. */
  commit(connection: RelayConnection): Promise<Message<'commit'>>;
  /** Told the relay's time once the clip is stored, if that can be learnt. */
  onRelayTime?: (time: number) => void;
  /** The content bytes that a position in the body stands for, and their total if it is known. */
  measure: (offset: number) => { bytes: number; total?: number };
}

/** Returns false, and has stored nothing, if the group's keys are no longer those of the body. */
export function sendClip(dialer: Dialer, outgoing: Outgoing): Promise<boolean> {
  let resume = false;
  let kept = 0;
  return dialer.retrying(async (connection) => {
    const session = sessionFor(connection, 'this copy');
    const isResumed = resume;
    const isCurrent = connection.epoch === outgoing.epoch;
    if (!isCurrent && !isResumed) return false;
    resume = true;
    const request = { ...outgoing.request, resume: isResumed };
    await (isResumed ? session.send(request) : session.queue(request));
    const answer = isResumed ? await session.receive('ack', 'stored') : undefined;
    if (answer?.type === 'stored') return true;
    if (!isCurrent) {
      await session.send({ type: 'release' });
      // The relay lets go of what it has, and ends the session.
      await session.receive().catch(() => undefined);
      dialer.hangUp();
      return false;
    }

    // What was written to a line that was then cut says little. What the relay has kept is progress.
    if (answer && answer.offset > kept) dialer.recovered();
    kept = Math.max(kept, answer?.offset ?? 0);

    // The relay may refuse or acknowledge at any time, so the two directions run side by side.
    connection.allowWaiting();
    const body = { isSent: false };
    const listening = listen(session, outgoing.body).then(() => {
      if (!body.isSent) throw new PkError('protocol', 'the relay sent stored out of turn');
    });
    listening.catch(connection.close);
    await send(dialer, connection, session, outgoing, answer?.offset ?? 0);
    body.isSent = true;
    const { onRelayTime } = outgoing;
    // A relay that sends no notice gives its time in a report, which can be asked for in the same write.
    const asks = onRelayTime && !connection.relayTime;
    await session.send(await outgoing.commit(connection), ...(asks ? [{ type: 'status' } as const] : []));
    await listening;
    const time = asks
      ? (await session.receive('report').catch(() => undefined))?.time
      : connection.relayTime?.();
    if (time !== undefined) onRelayTime?.(time);
    return true;
  });
}

async function send(
  dialer: Dialer,
  connection: RelayConnection,
  session: Session,
  { body, measure }: Outgoing,
  start: number,
): Promise<void> {
  let offset = start;
  for await (const piece of body.from(start, connection.signal, () => dialer.recovered())) {
    await session.queueData(piece);
    dialer.progress({ phase: 'sending', ...measure((offset += piece.length)) });
  }
}

async function listen(session: Session, body: Body): Promise<void> {
  for (let message; (message = await session.receive('ack', 'stored')).type === 'ack';)
    body.acknowledge(message.offset);
}

/** Tells the relay that an upload will not be resumed, so that it need not keep it. It tries for 2 s. */
export async function abandon(context: Context, request: Message<'copy'>): Promise<void> {
  await withDialer(context, { signal: AbortSignal.timeout(2 * SECOND) }, async (dialer) => {
    const session = sessionFor(await dialer.connection(), 'this copy');
    await session.send({ ...request, resume: true }, { type: 'release' });
    await session.receive('ack');
    await session.receive();
  }).catch(() => undefined);
}
