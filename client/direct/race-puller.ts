// The direct path beside a pusher or a relay of pk 0.1.0, which cannot move a stream: the puller takes it whichever way it comes first.
import { u8 } from '../../crypto/bytes.js';
import { Deadline } from '../../io/deadline.js';
import { onAbort } from '../../protocol/abort.js';
import type { Connection, Source } from '../../protocol/connection.js';
import { PkError } from '../../protocol/errors.js';
import { cutShort } from '../../protocol/extended/chunks.js';
import type { Session } from '../../protocol/extended/session.js';
import type { Card, DirectAddresses, Meeting } from '../../protocol/sealing/direct.js';
import { SECOND } from '../../protocol/units.js';
import type { RelayConnection } from '../connection/connection.js';
import type { Context } from '../context.js';
import type { Lan } from '../platform.js';
import { Attempt, READY } from './attempt.js';

/** The pusher has chosen long before. */
const TRY_TIME = SECOND;

const pusherLeft = (cause?: unknown): PkError =>
  new PkError('interrupted', 'the direct connection to the pusher ended early', { cause });

export interface Way {
  source: Source;
  /** What it means if `source` ends too soon. */
  endedEarly: () => Error;
  /** Set on the direct path. Resolves once the relay has ended the stream too. */
  relayEnded?: Promise<unknown>;
}

export async function findWay(
  context: Context,
  lan: Lan,
  { relay, session }: { relay: RelayConnection; session: Session },
  { key, card, place }: { key: Uint8Array; card: Card; place: DirectAddresses },
): Promise<Way> {
  const met = new Set<Connection>();
  let choose: (meeting: Meeting) => void = () => undefined;
  const chosen = new Promise<Meeting>((resolve) => (choose = resolve));
  const attempt = new Attempt(
    lan,
    { key, role: 'puller', random: (length) => context.random(length) },
    (_, meeting) => {
      met.add(meeting.connection);
      meeting.connection.write([u8(READY)]).catch(() => undefined);
      meeting.reader.uint(1).then(
        (byte) => (byte === READY ? choose(meeting) : meeting.connection.close()),
        () => meeting.connection.close(),
      );
    },
  );
  const deadline = new Deadline(attempt.end, TRY_TIME).start();
  const closeAllBut = (kept?: Connection, reason?: Error): void => {
    deadline.stop();
    attempt.end();
    for (const connection of met) if (connection !== kept) connection.close(reason);
  };
  onAbort(relay.signal, (reason) => closeAllBut(undefined, reason));
  void attempt.listen(card.port ?? 0, (token) => token === card.token);
  attempt.dial(place, card.token);

  // This read also notices the end of the session, and the direct path ends with that.
  const relayed = session.body();
  relayed.catch(relay.close);
  // The end of a short stream may come through the relay before its bytes have come directly.
  const overdue = new Deadline(() => relay.close(pusherLeft()), context.timeout);
  const closed = new Promise<never>((_, reject) => onAbort(relay.signal, reject));
  const viaRelay = async (): Promise<Uint8Array | Meeting> => {
    const piece = await relayed;
    if (piece) return piece;
    if (!way.isFound) overdue.start();
    return chosen;
  };
  const way = { isFound: false };
  const first = await Promise.race([chosen, closed, viaRelay()]).finally(() => {
    way.isFound = true;
    overdue.stop();
  });

  if (first instanceof Uint8Array) {
    closeAllBut();
    const pieces = [first];
    return {
      source: () => (pieces.length > 0 ? Promise.resolve(pieces.pop()) : session.body()),
      endedEarly: cutShort,
    };
  }
  const { connection, reader } = first;
  closeAllBut(connection);
  const relayEnded = relayed.then((piece) => {
    if (piece) relay.close(new PkError('protocol', 'the relay sent a stream that comes directly'));
    else connection.setPatience({ read: context.heartbeat.silence });
  }, relay.close);
  const source: Source = async () => {
    const isAtEnd = await reader.atEnd().catch((error: unknown) => {
      throw relay.signal.aborted ? error : pusherLeft(error);
    });
    return isAtEnd ? undefined : reader.some(Infinity);
  };
  return { source, endedEarly: pusherLeft, relayEnded };
}
