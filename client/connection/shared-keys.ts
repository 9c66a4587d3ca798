// The identity of a machine that has only its group's shared keys, as every piknik client does.
import type { GroupKeys } from '../../crypto/keys.js';
import type { Connection } from '../../protocol/connection.js';
import { hasCode, PkError } from '../../protocol/errors.js';
import { askingChallenge, MARK_SEED_SIZE, markOf } from '../../protocol/extended/mark.js';
import { readNotice, type Notice } from '../../protocol/extended/notice.js';
import { Session } from '../../protocol/extended/session.js';
import {
  encodeGreeting,
  hello,
  readGreeting,
  sameGreeting,
  welcome,
  type Greeting,
  type Handshake,
} from '../../protocol/piknik/handshake.js';
import type { Reader } from '../../protocol/reader.js';
import { channelNamed } from '../../protocol/sealing/channel.js';
import type { Admitted, Identity, Wire } from '../identity.js';
import type { Platform } from '../platform.js';

/** A connection whose greetings have been exchanged. */
export interface Greeted {
  connection: Connection;
  reader: Reader;
  handshake: Handshake;
  isPk: boolean;
  notice?: Notice;
}

export async function shakeHands(platform: Platform, wire: Wire, psk: Uint8Array): Promise<Greeted> {
  const { transport, reader, version } = wire;
  const sent = hello(
    psk,
    version,
    platform.challenge?.() ?? askingChallenge(psk, platform.random(MARK_SEED_SIZE)),
  );
  let received: Greeting | undefined;
  try {
    await transport.write([encodeGreeting(sent)]);
    received = await readGreeting(reader);
  } catch (cause) {
    if (hasCode(cause, 'connection-lost')) {
      throw new PkError('handshake', `the relay at ${platform.relay} closed the handshake`, { cause });
    }
    if (!hasCode(cause, 'protocol')) throw cause;
  }
  if (!received || !sameGreeting(received, welcome(psk, sent, received.challenge)))
    throw new PkError(
      'protocol',
      `whatever answers at ${platform.relay} is not a pk or piknik relay with this Psk`,
      { reason: 'not-a-relay' },
    );
  const handshake = { psk, version, h1: received.mac };
  const mark = markOf(psk, sent, received.challenge);
  const notice = mark === 'notice mark' ? await readNotice(reader, handshake) : undefined;
  wire.onGreeted();
  return { connection: transport, reader, handshake, notice, isPk: mark !== undefined };
}

/** Opens the session that the Psk alone gives. */
export function plainSession(greeted: Greeted): Admitted {
  const { handshake, notice, isPk } = greeted;
  return {
    handshake,
    notice,
    session: isPk ? new Session(greeted, handshake, 'client') : undefined,
    epoch: 0,
  };
}

export function checkNotRetired({ notice }: Greeted): void {
  if (notice?.retired)
    throw new PkError('denied', "the group's keys were changed, and this machine is not one of its devices", {
      advice: 'Run `pk invite` on a device, and `pk join` here. If none is left, see docs/lost-device.md',
    });
}

export function sharedIdentity(keys: GroupKeys, name: () => string): Identity & { keys: GroupKeys } {
  return {
    keys,
    name,
    channel: (given) => channelNamed(keys, given),
    epoch: () => 0,
    keysAt: () => keys,
    async enter(platform, wire) {
      const greeted = await shakeHands(platform, wire, keys.psk);
      checkNotRetired(greeted);
      return plainSession(greeted);
    },
  };
}
