// What a device and a relay sign and derive to open a session that a holder of the Psk can neither read nor join.
import { u64, u8 } from '../../crypto/bytes.js';
import type { ExchangeKey } from '../../crypto/primitives.js';
import { PkError } from '../errors.js';
import { derive, statement, type Claim } from '../extended/labels.js';
import type { Notice } from '../extended/notice.js';
import type { SessionKeys } from '../extended/session.js';
import type { Handshake } from '../piknik/handshake.js';

/** The relay's roster and keys, as its notice gives them. */
export type RosterNotice = NonNullable<Notice['roster']>;

export function offerStatement(
  { h1 }: Handshake,
  group: Uint8Array,
  { share, length, head }: Omit<RosterNotice, 'signature'>,
  { time, retired = false }: Pick<Notice, 'time' | 'retired'>,
): Uint8Array {
  return statement('relay share', h1, group, share, u64(length), head, u64(time), u8(Number(retired)));
}

export function proofClaim(
  { h1 }: Handshake,
  group: Uint8Array,
  { relay, share }: RosterNotice,
  deviceShare: Uint8Array,
): Claim {
  return ['device proof', h1, group, relay, share, deviceShare];
}

export function acknowledgementClaim(group: Uint8Array, epoch: number, signPk: Uint8Array): Claim {
  return ['acknowledgement', group, u64(epoch), signPk];
}

export const proofStatement = (...parts: Parameters<typeof proofClaim>): Uint8Array =>
  statement(...proofClaim(...parts));

export const acknowledgementStatement = (...parts: Parameters<typeof acknowledgementClaim>): Uint8Array =>
  statement(...acknowledgementClaim(...parts));

export function deviceSessionKeys(
  { psk, h1 }: Handshake,
  role: 'client' | 'relay',
  own: ExchangeKey,
  peer: Uint8Array,
): SessionKeys {
  const secret = own.secretWith(peer);
  if (!secret) throw new PkError('protocol', "the peer's X25519 share is of small order");
  const [relayShare, share] = role === 'relay' ? [own.publicKey, peer] : [peer, own.publicKey];
  return { psk: derive(psk, 'device session', h1, relayShare, share, secret), h1, share };
}

/** Signed by a joiner that is a device already. `signKey` is the key that it would have as a new one. */
export function alreadyStatement(group: Uint8Array, signKey: Uint8Array): Uint8Array {
  return statement('enrolled already', group, signKey);
}

/** Signed by a pk 0.1 that joins afresh, with its earlier key. It then takes that key off the roster. */
export function successorStatement(group: Uint8Array, signKey: Uint8Array): Uint8Array {
  return statement('successor', group, signKey);
}
