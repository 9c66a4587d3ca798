// `pk join CODE`, without an address.
import { hasCode, PkError } from '../../protocol/errors.js';
import { loadConfig } from '../config/file.js';
import { prepareConfigFile } from '../config/write.js';
import { joinGroup, type Joined, type JoinOptions } from './join.js';
import { atRelayNearby } from './nearby.js';

/** A join first tries the keys that the file has. They may come from a password, which a stranger could then guess at. */
function forbidsLooking(file: string): boolean {
  try {
    return !loadConfig(file).discover;
  } catch (error) {
    if (hasCode(error, 'config')) return false;
    throw error;
  }
}

export function joinNearby(code: string, options: JoinOptions & { signal: AbortSignal }): Promise<Joined> {
  const { file, signal } = options;
  prepareConfigFile(file, true);
  if (forbidsLooking(file))
    throw new PkError('config', `${file} already exists without Discover = true, so no relay is looked for`, {
      advice: "The code is still good. Type the line with the relay's address: `pk join ADDR CODE`",
    });
  return atRelayNearby(code, 'join', signal, (address) =>
    joinGroup(address, () => Promise.resolve(code), options),
  );
}
