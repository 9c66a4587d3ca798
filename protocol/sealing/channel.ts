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

/** `keys` are the group's first, so that a channel keeps its id when the keys change. */
export function channelNamed(keys: Keyring, given: string): Channel {
  if (given === '') return { name: '', id: DEFAULT_CHANNEL };
  const name = given.normalize('NFC');
  if (utf8(name).length > MAX_NAME_SIZE)
    throw new PkError('limit', `a channel's name is ${MAX_NAME_SIZE} bytes at most`, { reason: 'channel' });
  // eslint-disable-next-line no-control-regex
  if (/[\0-\x1f\x7f-\x9f\ud800-\udfff]/u.test(name))
    throw new PkError('invalid', "a channel's name cannot have control characters", { reason: 'channel' });
  return { name, id: toHex(derive(keys.encryptSk, 'channel', utf8(name))) };
}
