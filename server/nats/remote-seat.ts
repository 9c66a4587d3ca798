// A puller's seat on one relay, as a pusher's relay drives it: the two ends of the same few calls.
import * as v from 'valibot';
import { KiB, NO_BYTES, slicesOf, utf8 } from '../../crypto/bytes.js';
import { hasReason, PkError } from '../../protocol/errors.js';
import { checkFields, decodeObject, encodeJson } from '../../protocol/extended/json.js';
import { OPENING, RECEIPT, type Offer } from '../../protocol/extended/messages.js';
import { LocalSeat, pusherLeft } from '../streams/broadcast.js';
import type { Outcome } from '../streams/hub.js';
import type { Handler, Mailbox, Rpc } from './rpc.js';

/** Under NATS's default limit for a message. */
const MAX_PIECE = 512 * KiB;

const OUTCOME = {
  outcome: v.union([v.picklist(['unconfirmed', 'lost', 'denied']), v.object(RECEIPT)]),
};

/** The puller's end. */
export function seatHandler(seat: LocalSeat): Handler {
  const notes = seat.notes[Symbol.asyncIterator]();
  return async (verb, payload) => {
    if (verb === 'note') return (await notes.next()).value ?? NO_BYTES;
    if (verb === 'outcome') return encodeJson({ outcome: await seat.outcome });
    if (verb === 'open') seat.open(checkFields(OPENING, decodeObject(payload, 'an opening'), 'an opening'));
    if (verb === 'fail') seat.fail(pusherLeft(payload.length > 0));
    if (verb === 'stall') seat.drop(new PkError('timeout', Buffer.from(payload).toString()));
    const taken =
      verb === 'piece' || (verb === 'last' && payload.length > 0) ? seat.pieces.put(payload) : undefined;
    if (verb === 'last') seat.pieces.close();
    await taken;
    return NO_BYTES;
  };
}

/** The pusher's end: a seat like any other, whose pieces go on to `mailbox`. */
export function remoteSeat(rpc: Rpc, mailbox: Mailbox, offer?: Offer): LocalSeat {
  const seat = new LocalSeat((reason) => void rpc.call(mailbox, 'stall', utf8(reason.message)), offer);
  const tell = async (verb: string, payload?: Uint8Array): Promise<void> => {
    if (!(await rpc.call(mailbox, verb, payload))) throw new PkError('connection-lost', 'the puller left');
  };

  async function forward(): Promise<void> {
    const opening = await seat.opening();
    await tell('open', encodeJson(opening));
    if (opening.resumable) void fetchNotes();
    for await (const piece of seat.pieces) {
      const slices = slicesOf([piece], MAX_PIECE);
      for (const slice of slices)
        await tell(seat.pieces.isClosed && slice === slices.at(-1) ? 'last' : 'piece', slice);
    }
    await tell('last');
  }

  async function fetchNotes(): Promise<void> {
    for (let note; !seat.hasLeft && (note = await rpc.call(mailbox, 'note'))?.length;) await seat.tell(note);
  }

  async function learnOutcome(): Promise<Outcome> {
    const answer = await rpc.call(mailbox, 'outcome');
    return answer ? checkFields(OUTCOME, decodeObject(answer, 'an outcome'), 'an outcome').outcome : 'lost';
  }

  forward().catch((error: unknown) =>
    rpc.call(mailbox, 'fail', hasReason(error, 'pusher-revoked') ? utf8('revoked') : NO_BYTES),
  );
  learnOutcome().then(
    (outcome) => seat.leave(outcome),
    () => seat.leave('lost'),
  );
  return seat;
}
