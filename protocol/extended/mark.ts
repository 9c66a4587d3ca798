// How pk's two ends show themselves, inside the random bytes of piknik's handshake.
import { concat } from '../../crypto/bytes.js';
import { equal } from '../../crypto/primitives.js';
import type { Greeting } from '../piknik/handshake.js';
import { derive } from './labels.js';

export const MARK_SEED_SIZE = 16;

/** With the second, a notice follows the relay's greeting. */
export type RelayMark = 'mark' | 'notice mark';

/** The client's `r`, which asks a pk relay for its notice. */
export function askingChallenge(psk: Uint8Array, seed: Uint8Array): Uint8Array {
  return concat([seed, derive(psk, 'client mark', seed).subarray(0, 16)]);
}

export function asksForNotice(psk: Uint8Array, { challenge }: Greeting): boolean {
  return equal(challenge, askingChallenge(psk, challenge.subarray(0, MARK_SEED_SIZE)));
}

/** The relay's `r2`. */
export function markedChallenge(
  psk: Uint8Array,
  hello: Greeting,
  seed: Uint8Array,
  mark: RelayMark = 'mark',
): Uint8Array {
  return concat([seed, derive(psk, mark, seed, hello.mac).subarray(0, 16)]);
}

/** `undefined` for piknik's relay. */
export function markOf(psk: Uint8Array, hello: Greeting, challenge: Uint8Array): RelayMark | undefined {
  const seed = challenge.subarray(0, MARK_SEED_SIZE);
  return (['notice mark', 'mark'] as const).find((mark) =>
    equal(challenge, markedChallenge(psk, hello, seed, mark)),
  );
}
