// The relay's part in a pairing: it passes five small messages, and can read none of them.
import { u8 } from '../../crypto/bytes.js';
import { Deadline } from '../../io/deadline.js';
import { onAbort } from '../../protocol/abort.js';
import { PkError } from '../../protocol/errors.js';
import {
  FIRST_MESSAGE_SIZE,
  framed,
  INVITER_MESSAGES,
  JOIN_VERSION,
  JoinAnswer,
  readFramed,
} from '../../protocol/pairing/wire.js';
import type { Rate } from '../admission/rate.js';
import type { Peer, Serving } from '../peer.js';
import type { Invitations } from './invitations.js';

export const JOIN_RATE = { perNetwork: 10, inAll: 600 };

export async function invite(serving: Serving): Promise<void> {
  const { peer, session, invitations, page, publicUrl, limits, permissions } = serving;
  const meeting = await invitations.open(permissions.member.groupId);
  // An inviter may be suspended while its user types on the other machine. The invitation's life bounds the wait.
  peer.connection.setPatience({ read: Infinity });
  const deadline = new Deadline(
    () => peer.fail(new PkError('expired', 'the invitation has expired')),
    limits.invitationLife,
  ).start();
  onAbort(peer.signal, () => meeting.close());
  try {
    await session.send({ type: 'invited', number: meeting.number, page, url: publicUrl });
    for (let turn = 0; ; turn++) {
      // Listening meanwhile is what notices an inviter that has gone.
      const reply = session.receive('pair');
      reply.catch(peer.fail);
      await session.send({ type: 'pair', message: await peer.waitFor(meeting.receive()) });
      if (turn === INVITER_MESSAGES) return;
      await meeting.send((await reply).message);
    }
  } finally {
    deadline.stop();
  }
}

/** `peer` has sent the opcode, and stays a stranger throughout. `onAccepted` gives it the time that a pairing needs. */
export async function join(
  peer: Peer,
  invitations: Invitations,
  rate: Rate,
  onAccepted: () => void,
): Promise<void> {
  const { connection, reader } = peer;
  const refuse = async (answer: number, reason: string): Promise<never> => {
    await connection.write([u8(answer)]);
    throw new PkError('code', `a join was refused: ${reason}`);
  };
  if ((await reader.uint(1)) !== JOIN_VERSION) return refuse(JoinAnswer.unsupported, 'an unknown version');
  const number = await reader.uint(4);
  const first = await reader.own(FIRST_MESSAGE_SIZE);
  if (!rate.allows(peer.address, performance.now())) return refuse(JoinAnswer.tooMany, 'too many tries');
  const meeting = await invitations.join(number);
  if (!meeting) return refuse(JoinAnswer.unknown, 'no such invitation');

  onAbort(peer.signal, () => meeting.close());
  onAccepted();
  await connection.write([u8(JoinAnswer.accepted)]);
  await meeting.send(first);
  for (let turn = 0; turn < INVITER_MESSAGES; turn++) {
    await connection.write(framed(await meeting.receive()));
    await meeting.send(await readFramed(reader));
  }
}
