// The outside of a manifest: what a relay can check.
import { KiB } from '../../crypto/bytes.js';
import { SIGNATURE_SIZE, sha256, type VerifyingKey } from '../../crypto/primitives.js';
import { PkError } from '../errors.js';
import { statement } from './labels.js';

export const MAX_MANIFEST_JSON = 4 * KiB;

/** With the nonce, the tag and the signature. */
export const MAX_MANIFEST_SIZE = 24 + MAX_MANIFEST_JSON + 16 + SIGNATURE_SIZE;

/** What ties a manifest to its content. `head` is a blob's signature, or a chunked header. */
export function bindingOf(head: Uint8Array): Uint8Array {
  return head.length === SIGNATURE_SIZE ? head : sha256(head);
}

export function manifestStatement(head: Uint8Array, sealed: Uint8Array): Uint8Array {
  return statement('manifest', bindingOf(head), sealed);
}

/** Returns the sealed part. */
export function verifyManifest(key: VerifyingKey, head: Uint8Array, manifest: Uint8Array): Uint8Array {
  const sealed = manifest.subarray(0, -SIGNATURE_SIZE);
  if (
    sealed.length === 0 ||
    !key.verify(manifestStatement(head, sealed), manifest.subarray(-SIGNATURE_SIZE))
  ) {
    throw new PkError('unverified', "the manifest's signature does not match SignPk");
  }
  return sealed;
}
