import path from 'node:path';
import { isDeepStrictEqual } from 'node:util';
import { GiB } from '../../crypto/bytes.js';
import { parseAddress } from '../../io/address.js';
import { HEARTBEAT } from '../../protocol/extended/session.js';
import { INVITATION_LIFE } from '../../protocol/pairing/wire.js';
import { SECOND } from '../../protocol/units.js';
import { defaultMaxStrangers } from '../../server/admission/slots.js';
import type { Log } from '../../server/log.js';
import type { RelaySettings } from '../../server/relay.js';
import { IN_MEMORY } from '../../server/store/data-folder.js';
import { FIXED_STORE_LIMITS } from '../../server/store/store.js';
import { besideConfig, stateFolder } from '../paths.js';
import { accessEntries } from './access.js';
import { acmeSettings } from './acme.js';
import { DEFAULT_LISTEN, type Config } from './config.js';
import { isPlainFile } from './device-store.js';
import { natsSettings } from './nats.js';
import { publicUrlOf } from './public-url.js';
import { checking, configError, httpAddress, listenAddress, positive, transferLimits } from './values.js';

/** A configuration, and what the command takes as flags. */
export interface RelayConfig extends Config {
  /** Authenticated connections at once. The default is 10,000. */
  maxClients?: number;
  /** The largest clip as it is stored, in bytes. By default there is no limit. */
  maxClipBytes?: number;
  /** Without it the relay is silent. */
  log?: Log;
}

/** Checks what a relay needs of a configuration, and fills in the defaults. The secret content keys stay behind. */
export function relaySettings(config: RelayConfig): RelaySettings {
  return checking(config, () => {
    const settings = { access: accessEntries(config), ...fixedSettings(config) };
    if (settings.http?.acme) checkKeepsCertificate(settings);
    return { ...settings, log: config.log ?? (() => undefined) };
  });
}

/** The flag or key that gave each address, for the error if it cannot be bound. */
export function addressSources(
  flags: { listen?: string; http?: string; domain?: string },
  { httpListen }: Config,
): { listenSource: string; httpSource: string } {
  const forDomain = flags.domain ? '-domain' : 'Domain';
  return {
    listenSource: flags.listen ? '-listen' : 'Listen',
    httpSource: flags.http ? '-http' : httpListen ? 'HttpListen' : forDomain,
  };
}

/** The keys of the file that differ in `changed`, and that a running relay cannot take up. */
export function needingRestart(running: RelayConfig, changed: RelayConfig): string[] {
  const inForce = fixedSettings(running);
  const matters = (key: keyof Config): boolean => {
    try {
      return !isDeepStrictEqual(fixedSettings({ ...running, [key]: changed[key] }), inForce);
    } catch {
      // It is sound only beside another change.
      return true;
    }
  };
  return (Object.keys({ ...running, ...changed }) as (keyof Config)[])
    .filter(matters)
    .map((key) => key.replace(/^./, (letter) => letter.toUpperCase()));
}

function checkKeepsCertificate({ nats, dataDir }: Pick<RelaySettings, 'nats' | 'dataDir'>): void {
  if (nats)
    throw configError(
      "a domain does not go with Nats, since the authority's check may reach any of the relays. Use TlsCert, or let the load balancer do TLS",
    );
  if (dataDir === IN_MEMORY)
    throw configError(
      'a domain needs a data folder, or each start would ask for a new certificate. Name one with -datadir',
    );
}

/** What holds from the start of a relay to its end. */
function fixedSettings(config: RelayConfig): Omit<RelaySettings, 'access' | 'log'> {
  return {
    ...addressAndFolder(config),
    spareKeyFile: config.file && isPlainFile(config.file) ? `${config.file}.relay` : undefined,
    http: httpSettings(config),
    publicUrl: publicUrlOf(config),
    announces: config.discover ?? false,
    nats: natsSettings(config),
    metrics: config.metricsListen ? parseAddress(config.metricsListen, 'MetricsListen') : undefined,
    storeLimits: {
      ...FIXED_STORE_LIMITS,
      maxBytes: positive(config.maxStoreBytes, 'MaxStoreBytes', 20 * GiB),
      maxAge: Math.ceil(positive(config.maxAge, 'MaxAge', Infinity) * SECOND),
    },
    limits: {
      ...transferLimits(config),
      maxClients: positive(config.maxClients, 'maxClients', 10_000),
      maxStrangers: defaultMaxStrangers(),
      maxClipBytes: positive(config.maxClipBytes, 'maxClipBytes', Infinity),
      maxWaitingPullers: positive(config.maxWaitingPullers, 'MaxWaitingPullers', 100),
      stallTime: 30 * SECOND,
      heartbeat: HEARTBEAT,
      invitationLife: INVITATION_LIFE,
      grace: 5 * SECOND,
    },
  };
}

function addressAndFolder({
  listen: given,
  dataDir,
  file,
}: Config): Pick<RelaySettings, 'listen' | 'dataDir'> {
  const listen = listenAddress(given || DEFAULT_LISTEN, 'Listen');
  if (dataDir)
    return { listen, dataDir: dataDir === IN_MEMORY ? dataDir : besideConfig(file, dataDir, 'DataDir') };
  // Port 0 is another address at each start, so no later relay would find the folder.
  if (listen.port === 0) return { listen, dataDir: IN_MEMORY };
  const host = (listen.host || '0.0.0.0').toLowerCase().replace(/[:%]/g, '_');
  return { listen, dataDir: path.join(stateFolder(), `relay-${host}-${listen.port}`) };
}

function httpSettings(config: Config): RelaySettings['http'] {
  const { httpListen, tlsCert, tlsKey, file } = config;
  const acme = acmeSettings(config);
  if (acme && (tlsCert || tlsKey))
    throw configError('a domain gets its own certificate. Leave out either that, or TlsCert and TlsKey');
  if (acme) return { address: httpAddress(httpListen || '443', 'HttpListen'), acme };
  if (!tlsCert !== !tlsKey) throw configError('TlsCert and TlsKey go together. Set both, or neither');
  if (tlsCert && !httpListen) throw configError('TlsCert is for HttpListen, which is not set');
  if (!httpListen) return undefined;
  const tls =
    tlsCert && tlsKey
      ? { cert: besideConfig(file, tlsCert, 'TlsCert'), key: besideConfig(file, tlsKey, 'TlsKey') }
      : undefined;
  return { address: httpAddress(httpListen, 'HttpListen'), tls };
}
