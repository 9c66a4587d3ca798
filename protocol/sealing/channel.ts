import { toHex, utf8 } from '../../crypto/bytes.js';
import type { Keyring } from '../../crypto/keys.js';
import { PkError } from '../errors.js';
import { derive } from '../extended/labels.js';
import { DEFAULT_CHANNEL } from '../extended/messages.js';

const MAX_NAME_SIZE = 128;

export interface Channel {
  /** In NFC. Empty for the default channel. It never leaves the clients unsealed. */
  name: string;
  /** What the relay knows it by. */
  id: string;
}

export function channelNamed(keys: Keyring, given: string): Channel {
  const name = given.normalize('NFC');
  if (name === '') return { name, id: DEFAULT_CHANNEL };
  if (utf8(name).length > MAX_NAME_SIZE)
    throw new PkError('limit', `a channel's name is ${MAX_NAME_SIZE} bytes at most`);
  if (/[\p{Cc}\p{Cs}]/u.test(name))
    throw new PkError('invalid', "a channel's name cannot have control characters");
  return { name, id: toHex(derive(keys.encryptSk, 'channel', utf8(name))) };
}
