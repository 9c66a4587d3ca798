// How a pk relay shows itself, inside the random bytes of piknik's handshake.
import { concat } from '../../crypto/bytes.js';
import { equal } from '../../crypto/primitives.js';
import type { Greeting } from '../piknik/handshake.js';
import { derive } from './labels.js';

export const MARK_SEED_SIZE = 16;

export function markedChallenge(psk: Uint8Array, hello: Greeting, seed: Uint8Array): Uint8Array {
  return concat([seed, derive(psk, 'mark', seed, hello.mac).subarray(0, 16)]);
}

export function isMarked(psk: Uint8Array, hello: Greeting, challenge: Uint8Array): boolean {
  return equal(challenge, markedChallenge(psk, hello, challenge.subarray(0, MARK_SEED_SIZE)));
}
