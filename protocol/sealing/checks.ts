// What a receiver asks of any content, whatever its format.
import type { Keyring } from '../../crypto/keys.js';
import { equal } from '../../crypto/primitives.js';
import { PkError } from '../errors.js';
import type { ContentKind } from '../extended/chunks.js';
import { formatDuration, HOUR } from '../units.js';

/** How far a sender's clock may lead a receiver's. */
export const MAX_AHEAD = HOUR;

/** The receiver's clock and its `TTL`, in milliseconds. */
export interface Freshness {
  now: number;
  ttl: number;
}

export function checkKeyId(keys: Keyring, keyId: Uint8Array, kind: ContentKind): void {
  if (!equal(keyId, keys.keyId)) {
    throw new PkError(
      'wrong-key',
      `the ${kind} was encrypted with another EncryptSk, or under another EncryptSkID`,
    );
  }
}

export function checkAge(time: number, { now, ttl }: Freshness, kind: ContentKind): void {
  if (now - time > ttl) {
    const ages = `it is ${formatDuration(now - time)} old, and TTL is ${formatDuration(ttl)}`;
    throw new PkError('expired', `the ${kind} has expired: ${ages}`);
  }
}

export function checkNotFromFuture(time: number, { now }: Freshness, kind: ContentKind): void {
  if (time - now > MAX_AHEAD)
    throw new PkError('clock', `the ${kind} is dated ${formatDuration(time - now)} in the future`);
}

export function doesNotOpen(kind: ContentKind): PkError {
  const suspects = kind === 'stream' ? 'the content id (-cid) or EncryptSk' : 'EncryptSk';
  return new PkError('wrong-key', `the ${kind} does not open: ${suspects} differs from the sender's`);
}
