// How a link's holder greets the relay, with no Psk.
import { hasCode, PkError } from '../../protocol/errors.js';
import { readNotice } from '../../protocol/extended/notice.js';
import { Session } from '../../protocol/extended/session.js';
import type { LinkAddress } from '../../protocol/links/address.js';
import { endedAs, LinkAnswer, linkRequest, proofOf } from '../../protocol/links/wire.js';
import {
  CHALLENGE_SIZE,
  CLIP_VERSION,
  encodeGreeting,
  hello,
  readGreeting,
  sameGreeting,
  welcome,
} from '../../protocol/piknik/handshake.js';
import { doorOf } from '../../protocol/sealing/link-keys.js';
import type { Surroundings } from '../context.js';
import type { Identity } from '../identity.js';

const wait = (message: string): PkError => new PkError('limit', message, { advice: '' });

const AT_THE_DOOR: Record<number, () => PkError> = {
  [LinkAnswer.wrong]: () =>
    new PkError('link', 'the relay knows no such link: it is mistyped, or it ended long ago'),
  [LinkAnswer.tooMany]: () =>
    wait('the relay has had too many wrong links. Check this one, and try again in a minute'),
  [LinkAnswer.off]: () => new PkError('denied', 'links are turned off on this relay', { advice: '' }),
};

const AT_THE_GATE: Record<number, () => PkError> = {
  [LinkAnswer.wrong]: () => new PkError('password', 'the password is wrong'),
  [LinkAnswer.tooMany]: () => wait('the link has had too many wrong passwords. Try again in 15 minutes'),
};

/** A holder's way in. Without `gate` it opens no session, and fails unless the link is open. */
export function enter(
  surroundings: Surroundings,
  address: LinkAddress,
  gate?: Uint8Array,
): Identity['enter'] {
  const psk = doorOf(address);
  const notForLinks = (): PkError =>
    new PkError('unsupported', `the relay at ${surroundings.relay} does not serve links of this kind`, {
      advice: 'Check the link. If it is right, pk must be upgraded on the relay',
    });
  // Once it has answered, a relay that hangs up is restarting, and not an old one.
  let hasAnswered = false;

  return async (_, wire) => {
    const { transport: connection, reader } = wire;
    const sent = hello(psk, CLIP_VERSION, surroundings.random(CHALLENGE_SIZE));
    const answer = await connection
      .write([linkRequest(address.id), encodeGreeting(sent)])
      .then(() => reader.uint(1))
      .catch((error: unknown) => {
        throw hasCode(error, 'connection-lost') && !hasAnswered ? notForLinks() : error;
      });
    if (answer !== LinkAnswer.accepted) throw AT_THE_DOOR[answer]?.() ?? notForLinks();
    const received = await readGreeting(reader);
    if (!sameGreeting(received, welcome(psk, sent, received.challenge))) throw notForLinks();
    hasAnswered = true;
    const handshake = { psk, version: CLIP_VERSION, h1: received.mac };
    const notice = await readNotice(reader, handshake);
    if (!gate && notice.ended) throw endedAs(notice.ended);
    if (!gate) return { handshake, notice, epoch: 0 };

    await connection.write([proofOf(gate, handshake.h1)]);
    const verdict = await reader.uint(1);
    if (verdict !== LinkAnswer.accepted) throw AT_THE_GATE[verdict]?.() ?? notForLinks();
    wire.onGreeted();
    return {
      handshake,
      notice,
      epoch: 0,
      session: new Session({ connection, reader }, { ...handshake, psk: gate }, 'client'),
    };
  };
}
