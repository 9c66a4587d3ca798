// The code that a person carries: a number, which the relay knows, and three words, which it does not.
import { wordlist } from '@scure/bip39/wordlists/english.js';
import { readUint } from '../../crypto/bytes.js';
import { PkError } from '../errors.js';

const WORDS = 3;

export interface Code {
  number: number;
  /** As in 7-maple-orbit-tiger. */
  text: string;
}

export function makeCode(number: number, random: (length: number) => Uint8Array): Code {
  // 2,048 words divide the 65,536 values evenly.
  const words = Array.from({ length: WORDS }, () => wordlist[readUint(random(2)) % wordlist.length]);
  return { number, text: [number, ...words].join('-') };
}

/** Forgives case, spaces and any kind of dash. A word that is not on the list is caught here, before it spends the code. */
export function parseCode(typed: string): Code {
  const [digits = '', ...words] =
    typed
      .slice(0, 200)
      .normalize('NFKC')
      .toLowerCase()
      .match(/\d+|\p{L}+/gu) ?? [];
  if (!/^\d{1,9}$/.test(digits) || words.length !== WORDS) {
    throw new PkError('code', 'a code is a number and three words, as in 7-maple-orbit-tiger');
  }
  const stray = words.findIndex((word) => !wordlist.includes(word));
  if (stray >= 0)
    throw new PkError(
      'code',
      `word ${stray + 1} of the code is misspelt. The code is still good: type it again`,
    );
  return { number: Number(digits), text: [Number(digits), ...words].join('-') };
}
