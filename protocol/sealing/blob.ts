// Seals and opens a default-channel clip: key id | nonce | XChaCha20 of the content, signed whole.
import { Collector, concat, MiB, Scratch } from '../../crypto/bytes.js';
import type { Pass } from '../../crypto/ed25519-incremental.js';
import { KEY_ID_SIZE, type Keyring } from '../../crypto/keys.js';
import type { SigningKey, StreamCipher } from '../../crypto/primitives.js';
import { xchacha20 } from '../../crypto/xchacha.js';
import type { Pieces } from '../connection.js';
import { BLOB_OVERHEAD, SMALL_BLOB } from '../piknik/blob.js';
import { Reader } from '../reader.js';
import { CheckedSpool, type Spool } from '../spool.js';
import { checkKeyId } from './checks.js';

export async function* applyCipher(cipher: StreamCipher, pieces: Pieces): Pieces {
  const scratch = new Scratch();
  for await (const piece of pieces) {
    for (let offset = 0; offset < piece.length; offset += MiB) {
      const input = piece.subarray(offset, offset + MiB);
      const output = scratch.take(input.length);
      cipher(input, output);
      yield output;
    }
  }
}

export interface BlobSealing {
  keys: Keyring;
  signer: SigningKey;
  nonce: Uint8Array;
  /** Told how many bytes the second signing pass has read. */
  onSigning: (bytes: number) => void;
}

/** Writes the blob to an `empty` spool, and returns its signature. Whoever is sent the spool's bytes verifies them. */
export async function sealBlob(sealing: BlobSealing, content: Pieces, empty: Spool): Promise<Uint8Array> {
  const { keys, signer, nonce } = sealing;
  // A second pass over other bytes than the first would sign the damage, under a nonce that is not theirs.
  const spool = new CheckedSpool(empty);
  const small = new Collector();
  let firstPass: Pass<Pass<Uint8Array>> | undefined;

  small.append(concat([keys.keyId, nonce]));
  await spool.append(small.bytes);
  for await (const ciphertext of applyCipher(xchacha20(keys.encryptSk, nonce), content)) {
    await spool.append(ciphertext);
    if (!firstPass && spool.length > SMALL_BLOB) {
      firstPass = (await import('../../crypto/ed25519-incremental.js')).startSigning(signer);
      firstPass.update(small.bytes);
    }
    if (firstPass) firstPass.update(ciphertext);
    else small.append(ciphertext);
  }
  if (!firstPass) return signer.sign(small.bytes);

  const secondPass = firstPass.finish();
  let signed = 0;
  for await (const piece of spool.read()) {
    secondPass.update(piece);
    sealing.onSigning((signed += piece.length));
  }
  return secondPass.finish();
}

/** Returns the content of a blob. Hazard: its signature must have been verified. */
export async function openBlob(keys: Keyring, spool: CheckedSpool): Promise<Pieces> {
  const reader = Reader.over(spool.read());
  const prefix = await reader.own(BLOB_OVERHEAD);
  checkKeyId(keys, prefix.subarray(0, KEY_ID_SIZE), 'clip');
  const cipher = xchacha20(keys.encryptSk, prefix.subarray(KEY_ID_SIZE));
  return applyCipher(cipher, reader.take(spool.length - BLOB_OVERHEAD));
}
