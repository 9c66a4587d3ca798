// What the two stream formats have in common, and the receipts that end either.
import { equal } from '../../crypto/primitives.js';
import type { Pieces } from '../connection.js';
import { PkError } from '../errors.js';
import { derive } from '../extended/labels.js';
import type { Receipt } from '../extended/messages.js';

export interface StreamEnd {
  key: Uint8Array;
  signature: Uint8Array;
}

/** The life of one stream, at either end. */
export interface StreamTransfer {
  /** Sealed bytes for a sender, and content for a receiver. */
  pieces: Pieces;
  /** The sealed bytes so far, as `MaxStreamBytes` counts them. */
  sealedBytes(): number;
  /** Only once `pieces` has run to its end. */
  end: () => StreamEnd;
}

export function streamEnd(key: Uint8Array, signature: Uint8Array | undefined): StreamEnd {
  if (!signature) throw new PkError('internal', 'the stream has not ended');
  return { key, signature };
}

/** Only a holder of the stream's key who saw its end can make one. */
export function makeReceipt({ key, signature }: StreamEnd, nonce: Uint8Array): Receipt {
  return { nonce, mac: derive(derive(key, 'receipt key'), 'receipt', signature, nonce) };
}

export function isReceiptFor(end: StreamEnd, { nonce, mac }: Receipt): boolean {
  return equal(mac, makeReceipt(end, nonce).mac);
}
