// A push that lasts as long as its connection: all that piknik and pk 0.1.0 know, as pullers or as the relay.
import { toHex } from '../../crypto/bytes.js';
import type { Pieces } from '../../protocol/connection.js';
import { PkError } from '../../protocol/errors.js';
import type { Opening, Receipt } from '../../protocol/extended/messages.js';
import type { Session } from '../../protocol/extended/session.js';
import { isReceiptFor, type StreamTransfer } from '../../protocol/sealing/stream.js';
import { sessionFor, type RelayConnection } from '../connection/connection.js';
import type { DirectPullers } from '../direct/race-pusher.js';

/** How a stream ended, in numbers of pullers. */
export interface Delivery {
  confirmed: number;
  unconfirmed: number;
  direct: number;
}

export async function sendToPk(
  connection: RelayConnection,
  opening: Opening,
  { pieces, end }: StreamTransfer,
  { receivers, direct }: { receivers: number; direct: DirectPullers },
): Promise<Delivery> {
  const session = sessionFor(connection, 'this push');
  const hearing = hearReceipts(session, receivers, direct.drop);
  hearing.then(
    () => connection.close(new PkError('protocol', 'the relay sent delivered out of turn')),
    connection.close,
  );
  await session.send({ type: 'stream', ...opening });
  const seats = await direct.meet();
  if (seats.length > 0) await session.send({ type: 'bypass', seats });
  const relayed = receivers - seats.length;
  for await (const piece of pieces) {
    await (seats.length === 0
      ? session.sendData(piece)
      : Promise.all([direct.send(piece), relayed > 0 && session.sendData(piece)]));
    connection.signal.throwIfAborted();
    if (direct.count + relayed === 0)
      throw new PkError('no-receivers', 'every puller left before the end of the stream');
  }
  direct.finish();
  await session.send({ type: 'end' });

  const { receipts, unconfirmed } = await hearing;
  const valid = receipts.filter((receipt) => isReceiptFor(end(), receipt));
  return {
    confirmed: new Set(valid.map(({ nonce }) => toHex(nonce))).size,
    // piknik's pullers read only its own format, which has no header here.
    unconfirmed: opening.head ? 0 : unconfirmed,
    direct: seats.length,
  };
}

export async function sendToPiknik(connection: RelayConnection, pieces: Pieces): Promise<void> {
  // The relay says no more, so whatever ends this read is the end of the connection.
  connection.allowWaiting();
  connection.reader
    .atEnd()
    .then(
      () => connection.close(new PkError('connection-lost', 'the relay ended the stream')),
      connection.close,
    );
  for await (const piece of pieces) await connection.transport.write([piece]);
}

async function hearReceipts(
  session: Session,
  most: number,
  onLeft: (seat: number) => void,
): Promise<{ receipts: Receipt[]; unconfirmed: number }> {
  const receipts: Receipt[] = [];
  for (;;) {
    const message = await session.receive('receipt', 'left', 'delivered');
    if (message.type === 'delivered') return { receipts, unconfirmed: message.unconfirmed };
    if (message.type === 'left') onLeft(message.seat);
    else if (receipts.push(message) > most)
      throw new PkError('protocol', 'the relay sent more receipts than there are pullers');
  }
}
