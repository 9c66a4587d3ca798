// A signature under a key of small order holds for many messages, and anybody can make one. Some versions of OpenSSL
// refuse such a key or R and some do not, so pk refuses them itself, by the list that libsodium uses.
import { toHex } from './bytes.js';

/** The y of the eight points whose order divides 8, with the two that have a second encoding. Little-endian. */
const SMALL_ORDER = [
  '00'.repeat(32),
  `01${'00'.repeat(31)}`,
  '26e8958fc2b227b045c3f489f2ef98f0d5dfac05d3c63339b13802886d53fc05',
  'c7176a703d4dd84fba3c0b760d10670f2a2053fa2c39ccc64ec7fd7792ac037a',
  ...['ec', 'ed', 'ee'].map((low) => `${low}${'ff'.repeat(30)}7f`),
];

/** `encoded` starts with an Ed25519 point, as a key and a signature do. The sign of x makes no difference. */
export function isOfSmallOrder(encoded: Uint8Array): boolean {
  const y = Uint8Array.from(encoded.subarray(0, 32), (byte, index) => (index === 31 ? byte & 0x7f : byte));
  return SMALL_ORDER.includes(toHex(y));
}
