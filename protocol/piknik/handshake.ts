// piknik's handshake, which opens every connection, and the MACs that follow from it.
import { blake2b } from '../../crypto/blake2b.js';
import { concat, u8 } from '../../crypto/bytes.js';
import { equal } from '../../crypto/primitives.js';
import { PkError } from '../errors.js';
import type { Reader } from '../reader.js';

export const CLIP_VERSION = 6;
export const STREAM_VERSION = 7;
export const CHALLENGE_SIZE = 32;
export const MAC_SIZE = 32;

export const Opcode = {
  copy: 0x53, // S
  paste: 0x47, // G
  move: 0x4d, // M
  push: 0x50, // P
  pull: 0x4c, // L
} as const;

/** The client's first message, or the relay's answer: `v | r | h0`, or `v | r2 | h1`. */
export interface Greeting {
  version: number;
  challenge: Uint8Array;
  mac: Uint8Array;
}

/** What both ends know once the greetings are exchanged. */
export interface Handshake {
  psk: Uint8Array;
  version: number;
  h1: Uint8Array;
}

/** `H(i, m)` of docs/protocol.md. */
function mac(psk: Uint8Array, step: number, parts: Uint8Array[]): Uint8Array {
  return blake2b({ key: psk, personal: 'PK', salt: u8(step) }, parts);
}

export function hello(psk: Uint8Array, version: number, challenge: Uint8Array): Greeting {
  return { version, challenge, mac: mac(psk, 0, [u8(version), challenge]) };
}

/** All that `h0` is made from, but the key. */
export function helloInput({ version, challenge }: Greeting): {
  personal: string;
  salt: Uint8Array;
  message: Uint8Array;
} {
  return { personal: 'PK', salt: u8(0), message: concat([u8(version), challenge]) };
}

export function welcome(psk: Uint8Array, { version, mac: h0 }: Greeting, challenge: Uint8Array): Greeting {
  return { version, challenge, mac: mac(psk, 1, [u8(version), challenge, h0]) };
}

export function encodeGreeting({ version, challenge, mac }: Greeting): Uint8Array {
  return concat([u8(version), challenge, mac]);
}

/** `first` is its first byte, if that has been read. */
export async function readGreeting(reader: Reader, first?: number): Promise<Greeting> {
  const version = first ?? (await reader.uint(1));
  if (version !== CLIP_VERSION && version !== STREAM_VERSION) {
    throw new PkError('protocol', 'the peer speaks neither version 6 nor 7 of the protocol');
  }
  return { version, challenge: await reader.own(CHALLENGE_SIZE), mac: await reader.own(MAC_SIZE) };
}

export function sameGreeting(a: Greeting, b: Greeting): boolean {
  return equal(encodeGreeting(a), encodeGreeting(b));
}

/** `h2`, which authenticates a request. */
export function requestMac({ psk, h1 }: Handshake, opcode: number, fields: Uint8Array[] = []): Uint8Array {
  return mac(psk, 2, [h1, u8(opcode), ...fields]);
}

/** `h3`, which authenticates the relay's reply. */
export function replyMac({ psk }: Handshake, h2: Uint8Array, fields: Uint8Array[] = []): Uint8Array {
  return mac(psk, 3, [h2, ...fields]);
}

export function checkMac(received: Uint8Array, expected: Uint8Array): void {
  if (!equal(received, expected)) throw new PkError('unverified', 'a message from the peer is not authentic');
}
