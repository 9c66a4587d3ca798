import type { Keyring } from '../../crypto/keys.js';
import { signingKey, verifyingKey } from '../../crypto/primitives.js';
import type { SharedKeys } from '../../protocol/sealing/pairing.js';
import { channelOf, type CallOptions, type Context } from '../context.js';

/** The keys of the configuration, which are the group's first. */
export function sharedKeysOf(context: Context, options: CallOptions): SharedKeys {
  const { psk, verifier, signer, encryptSk, keyId } = context.keys;
  return {
    psk,
    signPk: verifier.bytes,
    signSk: signer?.seed,
    encryptSk,
    keyId,
    channel: channelOf(context, options).name,
    device: context.device(),
    direct: context.direct || undefined,
  };
}

export function keyringOf({ psk, signPk, signSk, encryptSk, keyId }: SharedKeys): Keyring {
  return { psk, verifier: verifyingKey(signPk), signer: signSk && signingKey(signSk), encryptSk, keyId };
}
