import manifest from '../../package.json' with { type: 'json' };
import { EXTENDED_VERSION } from '../../protocol/extended/session.js';
import { STREAM_VERSION } from '../../protocol/piknik/handshake.js';
import type { Invocation } from '../invocation.js';

export async function run({ reporter }: Invocation): Promise<void> {
  const { version } = manifest;
  await reporter.answer(
    [{ event: 'version', version, protocol: STREAM_VERSION, extended: EXTENDED_VERSION }],
    `pk ${version} (protocol version: ${STREAM_VERSION}, extended: ${EXTENDED_VERSION})\n`,
  );
}
