import { parseEndpoint } from '../../client/node/endpoint.js';
import { DEFAULT_PORT, formatAddress, isEveryInterface, isPrivate } from '../../io/address.js';
import { acmeSettings } from '../config/acme.js';
import { DEFAULT_CONNECT } from '../config/config.js';
import { configPath } from '../config/file.js';
import { domainName, httpAddress, listenAddress } from '../config/values.js';
import {
  clientFile,
  createConfigFile,
  formatBlock,
  prepareConfigFile,
  relayKeys,
  type Block,
} from '../config/write.js';
import type { Invocation } from '../invocation.js';
import { newKeys } from '../setup/new-keys.js';
import { escapeText } from '../terminal/escape.js';

/** An address that is left out, or has no port, takes the other's port. */
function addresses({ connect, listen }: Invocation['flags']): { Connect: string; Listen: string } {
  const { address: named, url } = parseEndpoint(connect ?? DEFAULT_CONNECT, '-connect');
  const on = listenAddress(listen ?? '0.0.0.0', '-listen', url ? DEFAULT_PORT : named.port);
  const own = { host: isEveryInterface(on.host) ? '127.0.0.1' : on.host, port: on.port };
  return {
    Connect: parseEndpoint(connect ?? formatAddress(own), '-connect', own).text,
    Listen: formatAddress(on),
  };
}

/** Returns the block for a relay on another machine. */
export async function initialize(invocation: Invocation, file: string, more: Block = {}): Promise<Block> {
  const { Connect, Listen } = addresses(invocation.flags);
  const { http, domain } = invocation.flags;
  const HttpListen = http ? formatAddress(httpAddress(http, '-http')) : undefined;
  const Domain = acmeSettings({ domain: domain && domainName(domain, '-domain') })?.domain;
  prepareConfigFile(file);
  const keys = await newKeys(invocation);
  // Looking for a relay means a handshake with whoever answers, and a handshake lets them test guesses at a password.
  const Discover = invocation.flags.password ? undefined : true;
  createConfigFile(
    file,
    clientFile(keys, { Connect, Listen, HttpListen, Domain, Direct: true, Discover, ...more }),
  );
  const isNearby = isPrivate(parseEndpoint(Connect, '-connect').address.host);
  return { Listen, ...(isNearby && Discover && { Discover }), ...relayKeys(keys) };
}

export async function run(invocation: Invocation): Promise<void> {
  const file = configPath(invocation.flags.config);
  const relay = await initialize(invocation, file);
  // All but the block is comment, so that the output can be saved as the relay's file.
  await invocation.reporter.answer(
    [{ event: 'initialized', file, relay }],
    `# Wrote new keys to ${escapeText(file)}.
# A relay on another machine needs only this, which cannot decrypt a clip:

${formatBlock(relay)}
# Next: run \`pk server\`, here or with that block as its ~/.piknik.toml.
# Then try \`echo hello | pk copy\` and \`pk paste\`.
# To add a machine, run \`pk invite\`.
`,
  );
}
