// Where the relay is now: at `Connect`, or where this device has found it since. That is kept in a file of its own.
import fs from 'node:fs';
import { openConnection } from '../../client/connection/connection.js';
import type { GroupContext } from '../../client/devices/identity.js';
import { parseEndpoint, type Endpoint } from '../../client/node/endpoint.js';
import { nodePlatform } from '../../client/node/platform.js';
import { checkPinned, Roaming, type Whereabouts } from '../../client/node/roaming.js';
import { isPrivate } from '../../io/address.js';
import { replaceFile } from '../../io/replace.js';
import { CLIP_VERSION } from '../../protocol/piknik/handshake.js';
import { DEFAULT_CONNECT, type Config } from './config.js';

const MAX_SIZE = 4096;

/** An address counts only beside the `Connect` that it stands in for, so a change of that key takes effect. */
const headingOf = ({ text }: Endpoint): string => `pk relay address 1\n${text}\n`;

function recall(file: string, configured: Endpoint): Endpoint {
  try {
    const stats = fs.statSync(file, { throwIfNoEntry: false });
    const text = stats?.isFile() && stats.size <= MAX_SIZE ? fs.readFileSync(file, 'utf8') : '';
    if (!text.startsWith(headingOf(configured))) return configured;
    const found = parseEndpoint(text.slice(headingOf(configured).length), file, {});
    return isPrivate(found.address.host) && !found.url ? found : configured;
  } catch {
    // The relay is then looked for again.
    return configured;
  }
}

/** Whether the configuration allows looking for the relay. A name follows a move by itself, and TLS is not given up. */
function mayMove({ discover, proxy, isConnectFixed }: Config, { address, url }: Endpoint): boolean {
  const isAddress = /^[\d.]+$/.test(address.host) && isPrivate(address.host);
  return Boolean(discover) && !proxy && !isConnectFixed && isAddress && url?.protocol !== 'wss:';
}

export function whereaboutsOf(config: Config): Whereabouts & { mayMove: boolean } {
  const configured = parseEndpoint(config.connect || DEFAULT_CONNECT, 'Connect');
  const beside = mayMove(config, configured) ? (config.deviceFile ?? config.file) : undefined;
  const file = beside && `${beside}.address`;
  return {
    configured,
    endpoint: file ? recall(file, configured) : configured,
    mayMove: Boolean(file),
    remember() {
      if (!file) return;
      try {
        if (this.endpoint === configured) fs.rmSync(file, { force: true });
        else
          replaceFile(file, `${headingOf(configured)}${this.endpoint.text}\n`, {
            owner: fs.statSync(beside),
          });
      } catch {
        // A folder that is read-only costs only a look at each run.
      }
    },
  };
}

/** Lets `context` follow its relay, whenever it is a device, since only a device has pinned the relay's key. */
export function roam(context: GroupContext, place: Whereabouts): void {
  const { follow } = new Roaming(place, async (endpoint, signal) => {
    const there = { ...context, ...nodePlatform({ endpoint }, context.timeout), follow: undefined };
    checkPinned(await openConnection(there, CLIP_VERSION, signal), endpoint).close();
  });
  const { membership } = context.identity;
  context.follow = (open, cancel) =>
    (membership?.record && !membership.record.removal ? follow(open, cancel) : open(cancel)).catch(
      async (error: unknown) => {
        // A removed device is admitted nowhere, but the search has brought it the signed entry that says so.
        if (!membership?.record?.removal || cancel?.aborted) throw error;
        throw (await import('../../client/devices/catch-up.js')).removed(membership.record);
      },
    );
  Object.defineProperty(context, 'relay', { get: () => place.endpoint.name });
}
