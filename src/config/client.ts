import { sharedIdentity } from '../../client/connection/shared-keys.js';
import { DEFAULTS } from '../../client/context.js';
import { deviceIdentity, type GroupContext } from '../../client/devices/identity.js';
import { Membership } from '../../client/devices/membership.js';
import { nodePlatform } from '../../client/node/platform.js';
import { keyId, type GroupKeys } from '../../crypto/keys.js';
import { equal, KEY_SIZE, signingKey, verifyingKey, type SigningKey } from '../../crypto/primitives.js';
import type { Config, Key } from './config.js';
import { deviceFileOf, deviceStore } from './device-store.js';
import { checking, configError, decodeKey, duration, isUnset, MAX_NAME, transferLimits } from './values.js';
import { roam, whereaboutsOf } from './whereabouts.js';

/** Checks what a client needs of a configuration, and fills in the defaults. */
export function clientContext(config: Config): GroupContext {
  const { keys, ownName } = checking(config, () => ({ keys: keyring(config), ownName: deviceName(config) }));
  const { file, deviceFile } = config;
  const store = deviceFile ? deviceStore(deviceFile) : file && deviceStore(deviceFileOf(file), file);
  const identity = store
    ? deviceIdentity(new Membership(store, keys), ownName)
    : sharedIdentity(keys, ownName);
  const place = checking(config, () => whereaboutsOf(config));
  const context: GroupContext = checking(config, () => ({
    identity,
    ...nodePlatform(place, transferLimits(config).timeout, config.proxy),
    ...transferLimits(config),
    ttl: duration(config.ttl, 'TTL', DEFAULTS.ttl),
    retryTime: duration(config.dataTimeout, 'DataTimeout', DEFAULTS.retryTime),
    heartbeat: DEFAULTS.heartbeat,
    channel: config.channel ?? '',
    keep: config.keep || undefined,
    compress: config.compress,
    direct: config.direct,
    discover: config.discover,
  }));
  if (place.mayMove && context.route !== 'proxy') roam(context, place);
  return context;
}

export function deviceName({ deviceName: name }: Config): () => string {
  if (name && name.length > MAX_NAME) throw configError(`DeviceName is ${MAX_NAME} characters at most`);
  return () => name || process.getBuiltinModule('node:os').hostname().slice(0, MAX_NAME);
}

function keyring(config: Config): GroupKeys {
  const psk = decodeKey(config.psk, 'Psk');
  const signPk = decodeKey(config.signPk, 'SignPk');
  if (isUnset(config.encryptSk) && isUnset(config.signSk)) {
    throw configError(
      "it has no EncryptSk or SignSk, so it is a relay's. A client needs the file of another client",
    );
  }
  const encryptSk = decodeKey(config.encryptSk, 'EncryptSk');
  return {
    psk,
    verifier: verifyingKey(signPk),
    signer: isUnset(config.signSk) ? undefined : signer(config.signSk, signPk),
    encryptSk,
    keyId: keyId(encryptSk, config.encryptSkId),
  };
}

function signer(signSk: Key, signPk: Uint8Array): SigningKey {
  const bytes = decodeKey(signSk, 'SignSk', [KEY_SIZE, 2 * KEY_SIZE]);
  const key = signingKey(bytes.subarray(0, KEY_SIZE), signPk);
  const appended = bytes.length > KEY_SIZE ? bytes.subarray(KEY_SIZE) : signPk;
  if (!equal(key.publicKey, signPk) || !equal(appended, signPk)) {
    throw configError('SignSk does not match SignPk. Take both lines from the same set of keys');
  }
  return key;
}
