import fs from 'node:fs';
import { parseEndpoint } from '../../client/node/endpoint.js';
import { formatAddress, parseAddress } from '../../io/address.js';
import { DEFAULT_CONNECT, DEFAULT_LISTEN } from '../config/config.js';
import { configPath } from '../config/file.js';
import {
  alreadyExists,
  clientFile,
  createConfigFile,
  formatBlock,
  relayKeys,
  type Block,
} from '../config/write.js';
import type { Invocation } from '../invocation.js';
import { newKeys } from '../new-keys.js';
import { escapeText } from '../terminal/escape.js';

/** Either address, given alone, decides the other's port. */
function addresses({ connect, listen }: Invocation['flags']): { Connect: string; Listen: string } {
  const { address: to, url } = parseEndpoint(connect ?? DEFAULT_CONNECT, '-connect');
  const on = parseAddress(listen ?? DEFAULT_LISTEN, '-listen');
  if (url) return { Connect: url.href, Listen: formatAddress(on) };
  const everywhere = ['', '0.0.0.0', '::'].includes(on.host);
  return {
    Connect: formatAddress(connect ? to : { host: everywhere ? to.host : on.host, port: on.port }),
    Listen: formatAddress(listen ? on : { host: on.host, port: to.port }),
  };
}

/** Returns the block for a relay on another machine. */
export async function initialize(invocation: Invocation, file: string): Promise<Block> {
  const { Connect, Listen } = addresses(invocation.flags);
  // Spares the user typing a password in vain. The exclusive create below is the real guard.
  if (fs.existsSync(file)) throw alreadyExists(file);
  const keys = await newKeys(invocation);
  await createConfigFile(file, clientFile(keys, { Connect, Listen }));
  return { Listen, ...relayKeys(keys) };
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
