import type { GroupKeys } from '../../crypto/keys.js';
import { signingKey, verifyingKey } from '../../crypto/primitives.js';
import type { SharedKeys } from '../../protocol/sealing/pairing.js';
import { channelOf, type CallOptions } from '../context.js';
import type { GroupContext } from './identity.js';

/** The keys of the configuration, which are the group's first. */
export function sharedKeysOf(context: GroupContext, options: CallOptions): SharedKeys {
  const { psk, verifier, signer, encryptSk, keyId } = context.identity.keys;
  return {
    psk,
    signPk: verifier.bytes,
    signSk: signer?.seed,
    encryptSk,
    keyId,
    channel: channelOf(context, options).name,
    device: context.identity.name(),
    direct: context.direct || undefined,
    discover: context.discover || undefined,
  };
}

export function keyringOf({ psk, signPk, signSk, encryptSk, keyId }: Omit<SharedKeys, 'device'>): GroupKeys {
  return { psk, verifier: verifyingKey(signPk), signer: signSk && signingKey(signSk), encryptSk, keyId };
}
