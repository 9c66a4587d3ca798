// The surroundings of someone who has a link or a code, and need have no configuration.
import { DEFAULTS, type Surroundings } from '../../client/context.js';
import { linkByCode } from '../../client/links/code.js';
import { parseEndpoint } from '../../client/node/endpoint.js';
import { nodePlatform } from '../../client/node/platform.js';
import { DEFAULT_PORT } from '../../io/address.js';
import { hasCode, PkError } from '../../protocol/errors.js';
import { pageBase, parseLink, type LinkAddress } from '../../protocol/links/address.js';
import type { Config } from '../config/config.js';
import { duration, transferLimits } from '../config/values.js';

/** As in the configuration. */
export type Network = Pick<Config, 'proxy' | 'timeout' | 'dataTimeout'>;

/** A link, or the relay's address and a code. */
export type LinkOrCode = string | { address: string; code: string };

export interface Outsider {
  surroundings: Surroundings;
  address: LinkAddress;
}

const BARE = /^pk:\/\/([^/]*)\/?$/i;

function surroundingsAt(base: string, source: string, network: Network): Surroundings {
  const relay = base.replace(BARE, '$1');
  let text: string;
  try {
    ({ text } = parseEndpoint(relay, source, { port: DEFAULT_PORT }));
  } catch (error) {
    throw hasCode(error, 'config') ? new PkError('link', error.message) : error;
  }
  const limits = transferLimits(network);
  return {
    ...DEFAULTS,
    ...limits,
    ...nodePlatform(text, limits.timeout, network.proxy, true),
    retryTime: duration(network.dataTimeout, 'DataTimeout', DEFAULTS.retryTime),
  };
}

export async function outsiderWith(
  ticket: LinkOrCode,
  network: Network,
  signal?: AbortSignal,
): Promise<Outsider> {
  if (typeof ticket === 'string') {
    const address = parseLink(ticket);
    return { address, surroundings: surroundingsAt(address.base, "the link's host", network) };
  }
  const surroundings = surroundingsAt(ticket.address, "the relay's address", network);
  const address = await linkByCode(surroundings, ticket.code, signal);
  const { url, text } = parseEndpoint(ticket.address.replace(BARE, '$1'), 'the address', {
    port: DEFAULT_PORT,
  });
  const base = url ? (pageBase(url.href.replace('ws', 'http')) ?? address.base) : `pk://${text}/`;
  return { address: { ...address, base }, surroundings };
}
