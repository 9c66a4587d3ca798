import manifest from '../../package.json' with { type: 'json' };
import { STREAM_VERSION } from '../../protocol/piknik/handshake.js';
import type { Invocation } from '../invocation.js';

export async function run({ reporter }: Invocation): Promise<void> {
  await reporter.print(`pk ${manifest.version} (protocol version: ${STREAM_VERSION})\n`);
}
