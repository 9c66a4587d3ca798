// CPace (draft-irtf-cfrg-cpace) with ristretto255 and SHA-512, in the initiator-responder setting.
// The group and its map are noble's. This file only arranges their inputs as the draft says.
import { ristretto255, ristretto255_hasher } from '@noble/curves/ed25519.js';
import { bytesToNumberLE } from '@noble/curves/utils.js';
import { concat, u8, utf8 } from './bytes.js';
import { createSha512, hmacSha256 } from './primitives.js';

const { Point } = ristretto255;
const DSI = 'CPaceRistretto255';
const SHA512_BLOCK = 128;
export const SHARE_SIZE = 32;

function sha512(...parts: Uint8Array[]): Uint8Array {
  const hash = createSha512();
  hash.update(concat(parts));
  return hash.digest();
}

const leb128 = (value: number): Uint8Array =>
  value < 128 ? u8(value) : concat([u8(128 + (value % 128)), leb128(value >>> 7)]);

/** The draft's `lv_cat`. */
const lengthValues = (...fields: Uint8Array[]): Uint8Array =>
  concat(fields.flatMap((field) => [leb128(field.length), field]));

export interface CpaceInput {
  /** PRS, CI and sid in the draft. */
  password: Uint8Array;
  context: Uint8Array;
  sessionId: Uint8Array;
}

/** What one party sends: Y and AD in the draft. */
export interface CpaceMessage {
  share: Uint8Array;
  associated: Uint8Array;
}

export class Cpace {
  readonly share: Uint8Array;
  readonly #sessionId: Uint8Array;
  readonly #scalar: bigint;

  /** `random` is 32 fresh bytes, for this run alone. */
  constructor({ password, context, sessionId }: CpaceInput, random: Uint8Array) {
    const padding = new Uint8Array(Math.max(0, SHA512_BLOCK - 1 - lengthValues(password, utf8(DSI)).length));
    const generator = ristretto255_hasher.deriveToCurve?.(
      sha512(lengthValues(utf8(DSI), password, padding, context, sessionId)),
    );
    if (!generator) throw new Error('@noble/curves has no map to ristretto255');
    this.#sessionId = sessionId;
    this.#scalar = BigInt.asUintN(252, bytesToNumberLE(random));
    this.share = generator.multiply(this.#scalar).toBytes();
  }

  /** The session key (ISK), or `undefined` if the peer's share is no point or the neutral one. */
  key(peerShare: Uint8Array, initiator: CpaceMessage, responder: CpaceMessage): Uint8Array | undefined {
    let secret;
    try {
      secret = Point.fromBytes(peerShare).multiply(this.#scalar);
    } catch {
      return undefined;
    }
    if (secret.is0()) return undefined;
    const transcript = lengthValues(
      initiator.share,
      initiator.associated,
      responder.share,
      responder.associated,
    );
    return sha512(lengthValues(utf8(`${DSI}_ISK`), this.#sessionId, secret.toBytes()), transcript);
  }

  /** The draft's key confirmation tag, for the party that sent `message`. */
  tag(key: Uint8Array, { share, associated }: CpaceMessage): Uint8Array {
    return hmacSha256(sha512(utf8('CPaceMac'), this.#sessionId, key), lengthValues(share, associated));
  }
}
