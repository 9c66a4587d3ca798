// The library. Every export is a promise, and docs/library.md documents each.
import { abortable, clientOver, type Client as GroupClient } from '../client/client.js';
import { addRecoveryKey, type RecoveryKey, type RecoveryOptions } from '../client/devices/recovery.js';
import { linkClientOver, type LinkClient } from '../client/link-client.js';
import { parseEndpoint } from '../client/node/endpoint.js';
import { DEFAULT_PORT } from '../io/address.js';
import { PkError } from '../protocol/errors.js';
import { RunningRelay, type Relay } from '../server/relay.js';
import { clientContext } from './config/client.js';
import type { Config } from './config/config.js';
import { relaySettings, type RelayConfig } from './config/relay.js';
import { baseOfLinks } from './links/base.js';
import { joinGroup, type Joined, type JoinOptions } from './setup/join.js';
import { addressForSheet, recoverGroup, type Recovered, type RecoverOptions } from './setup/recover.js';

export type { ChannelInfo, HistoryEntry } from '../client/clips/history.js';
export type { ClipInfo } from '../client/clips/info.js';
export type { Content, WatchedClip } from '../client/client.js';
export type { StreamInfo } from '../client/streams/pull.js';
export type { Progress } from '../client/context.js';
export type { Change } from '../client/devices/change.js';
export type { DeviceInfo } from '../client/devices/list.js';
export type { Paired } from '../client/devices/inviter.js';
export type { RecoveryKey } from '../client/devices/recovery.js';
export type { Upload } from '../client/link-client.js';
export type { LinkInfo } from '../client/links/list.js';
export type { MadeLink } from '../client/links/make.js';
export { receive, receiveStream, sendTo } from './links/library.js';
export { generateKeys, type Keys } from '../crypto/keys.js';
export { PkError, type ErrorCode } from '../protocol/errors.js';
export type { LogEntry } from '../server/log.js';
export type { Relay } from '../server/relay.js';
export type { RelayStatus } from '../server/status.js';
export type { Config } from './config/config.js';
export { loadConfig } from './config/file.js';
export { parseConfig } from './config/parse.js';
export type { RelayConfig } from './config/relay.js';
export type { Joined, JoinOptions } from './setup/join.js';
export type { Recovered, RecoverOptions } from './setup/recover.js';

export type Client = GroupClient &
  LinkClient & {
    /** Adds a recovery key to the group, and returns its sheet. */
    recovery(options?: RecoveryOptions): Promise<RecoveryKey>;
  };

/** Checks `config` and returns a client. Nothing connects until an operation is called. */
export function createClient(config: Config): Client {
  const context = clientContext(config);
  return {
    ...clientOver(context),
    ...linkClientOver(context, baseOfLinks(config)),
    recovery: (options = {}) => abortable(addRecoveryKey(context, addressForSheet(config), options), options),
  };
}

/** Starts a relay, and resolves once it is listening. */
export async function startRelay(config: RelayConfig): Promise<Relay> {
  const { address, httpAddress, metricsAddress, status, stop } = await RunningRelay.open(
    relaySettings(config),
  );
  return { address, httpAddress, metricsAddress, status, stop };
}

/** As `join`, by the text of a recovery sheet. This machine becomes a full device. */
export async function recover(sheet: string, options: RecoverOptions): Promise<Recovered> {
  if (typeof sheet !== 'string') throw new PkError('invalid', 'recover takes the text of a sheet');
  const address =
    options.address && parseEndpoint(options.address, 'the address', { port: DEFAULT_PORT }).text;
  return abortable(
    recoverGroup(() => Promise.resolve(sheet), { ...options, address }),
    options,
  );
}

/** Takes an invitation, and writes the configuration and the device's own file. `loadConfig` then reads them. */
export async function join(address: string, code: string, options: JoinOptions): Promise<Joined> {
  const { text } = parseEndpoint(address, 'the address', { port: DEFAULT_PORT });
  return abortable(
    joinGroup(text, () => Promise.resolve(code), options),
    options,
  );
}
