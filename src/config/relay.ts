import { parseAddress } from '../../io/address.js';
import { SECOND } from '../../protocol/units.js';
import { defaultMaxStrangers } from '../../server/admission.js';
import type { Log } from '../../server/log.js';
import type { RelaySettings } from '../../server/relay.js';
import { DEFAULT_LISTEN, type Config } from './config.js';
import { checking, decodeKey, positive, transferLimits } from './values.js';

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
  return checking(config, () => ({
    psk: decodeKey(config.psk, 'Psk'),
    signPk: decodeKey(config.signPk, 'SignPk'),
    listen: parseAddress(config.listen || DEFAULT_LISTEN, 'Listen'),
    log: config.log ?? (() => undefined),
    limits: {
      ...transferLimits(config),
      maxClients: positive(config.maxClients, 'maxClients', 10_000),
      maxStrangers: defaultMaxStrangers(),
      maxClipBytes: positive(config.maxClipBytes, 'maxClipBytes', Infinity),
      maxWaitingPullers: positive(config.maxWaitingPullers, 'MaxWaitingPullers', 100),
      stallTime: 30 * SECOND,
      grace: 5 * SECOND,
    },
  }));
}
