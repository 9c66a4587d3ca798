import { noise } from './bytes.js';

const WORDS = 'relay clip stream key device link chunk the of and a to in is const await return'.split(' ');

/** Text that shrinks about as source code does, and is the same on every run. */
export function prose(length, seed = 0) {
  const words = Array.from(noise(Math.ceil(length / 2), seed), (byte) => WORDS[byte % WORDS.length]);
  return Buffer.from(words.join(' ')).subarray(0, length);
}
