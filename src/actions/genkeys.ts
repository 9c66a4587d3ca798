import { DEFAULT_CONNECT, DEFAULT_LISTEN } from '../config/config.js';
import { clientKeys, formatBlock, relayKeys } from '../config/write.js';
import type { Invocation } from '../invocation.js';
import { newKeys } from '../setup/new-keys.js';

export async function run(invocation: Invocation): Promise<void> {
  const keys = await newKeys(invocation);
  const client = { Connect: DEFAULT_CONNECT, ...clientKeys(keys) };
  const server = { Listen: DEFAULT_LISTEN, ...relayKeys(keys) };
  const hybrid = { Connect: DEFAULT_CONNECT, Listen: DEFAULT_LISTEN, ...clientKeys(keys) };
  // Scripts find a block by its heading, so these are the headings that they know from piknik.
  await invocation.reporter.answer(
    [{ event: 'keys', ...clientKeys(keys) }],
    [
      '# Put one of these blocks in ~/.piknik.toml on each machine, and edit its address.\n',
      `# Configuration for a client\n\n${formatBlock(client)}`,
      `# Configuration for a server\n\n${formatBlock(server)}`,
      `# Hybrid configuration\n\n${formatBlock(hybrid)}`,
    ].join('\n\n'),
  );
}
