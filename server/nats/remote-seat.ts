// A puller's seat on one relay, as a pusher's relay drives it: the two ends of the same few calls.
import * as v from 'valibot';
import { KiB, NO_BYTES, slicesOf, utf8 } from '../../crypto/bytes.js';
import { PkError } from '../../protocol/errors.js';
import { bytes, checkFields, decodeObject, encodeJson } from '../../protocol/extended/json.js';
import { head, manifest, type Offer } from '../../protocol/extended/messages.js';
import { LocalSeat, pusherLeft } from '../streams/broadcast.js';
import type { Outcome } from '../streams/hub.js';
import type { Mailbox, Handler, Rpc } from './rpc.js';

/** Under NATS's default limit for a message. */
const MAX_PIECE = 512 * KiB;

const OPENING = { head: v.optional(head), manifest: v.optional(manifest) };
const OUTCOME = {
  outcome: v.union([v.picklist(['unconfirmed', 'lost']), v.object({ nonce: bytes(16), mac: bytes(32) })]),
};

/** The puller's end. */
export function seatHandler(seat: LocalSeat): Handler {
  return async (verb, payload) => {
    if (verb === 'outcome') return encodeJson({ outcome: await seat.outcome });
    if (verb === 'open') seat.open(checkFields(OPENING, decodeObject(payload, 'an opening'), 'an opening'));
    if (verb === 'fail') seat.fail(pusherLeft());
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
    await tell('open', encodeJson(await seat.opening()));
    for await (const piece of seat.pieces) {
      const slices = slicesOf([piece], MAX_PIECE);
      for (const slice of slices)
        await tell(seat.pieces.isClosed && slice === slices.at(-1) ? 'last' : 'piece', slice);
    }
    await tell('last');
  }

  async function learnOutcome(): Promise<Outcome> {
    const answer = await rpc.call(mailbox, 'outcome');
    return answer ? checkFields(OUTCOME, decodeObject(answer, 'an outcome'), 'an outcome').outcome : 'lost';
  }

  forward().catch(() => rpc.call(mailbox, 'fail'));
  learnOutcome().then(
    (outcome) => seat.leave(outcome),
    () => seat.leave('lost'),
  );
  return seat;
}
