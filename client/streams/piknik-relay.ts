// Asking for a push or a pull in piknik's protocol.
import { u8 } from '../../crypto/bytes.js';
import { PkError } from '../../protocol/errors.js';
import { Opcode, requestMac } from '../../protocol/piknik/handshake.js';
import { ACCEPTED, PullAnswer, PushAnswer } from '../../protocol/piknik/stream.js';
import type { RelayConnection } from '../connection/connection.js';

async function request({ transport, reader, handshake }: RelayConnection, opcode: number): Promise<number> {
  await transport.write([u8(opcode), requestMac(handshake, opcode)]);
  return reader.uint(1);
}

const unknownAnswer = (): PkError => new PkError('protocol', 'the relay gave an unknown answer');

export async function requestPush(connection: RelayConnection): Promise<void> {
  const answer = await request(connection, Opcode.push);
  if (answer === PushAnswer.nobodyPulling) throw new PkError('no-receivers', 'nobody is pulling');
  if (answer === PushAnswer.anotherPush) throw new PkError('busy', 'another push is active');
  if (answer !== ACCEPTED) throw unknownAnswer();
}

export async function requestPull(connection: RelayConnection): Promise<void> {
  const answer = await request(connection, Opcode.pull);
  if (answer === PullAnswer.underWay) throw new PkError('busy', 'a stream is already under way');
  if (answer === PullAnswer.tooMany)
    throw new PkError('limit', "too many pullers are waiting, by the relay's MaxWaitingPullers");
  if (answer !== ACCEPTED) throw unknownAnswer();
}
