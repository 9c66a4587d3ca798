import { signerOf } from '../../client/context.js';
import { KEY_SIZE, randomBytes } from '../../crypto/primitives.js';
import { PkError } from '../../protocol/errors.js';
import { parseAllow } from '../config/access.js';
import { clientContext } from '../config/client.js';
import { DEFAULT_CONNECT } from '../config/config.js';
import { MAX_NAME } from '../config/values.js';
import { clientFile, formatBlock, relayKeys } from '../config/write.js';
import { configOf, type Invocation } from '../invocation.js';

export async function run(invocation: Invocation): Promise<void> {
  const {
    operands: [name = ''],
    flags,
    reporter,
  } = invocation;
  const allow = parseAllow(flags.allow ?? 'read-write');
  if (!allow) throw new PkError('usage', '-allow takes read, write or read-write');
  if (name === '' || name.length > MAX_NAME || /\p{Cc}/u.test(name)) {
    throw new PkError('usage', `a device's name has 1 to ${MAX_NAME} characters, and no control characters`);
  }
  const config = configOf(invocation);
  const context = clientContext(config);
  const { verifier, encryptSk, keyId } = context.keys;
  const keys = {
    psk: randomBytes(KEY_SIZE),
    signPk: verifier.bytes,
    signSk: allow === 'read' ? undefined : signerOf(context).seed,
    encryptSk,
    keyId,
  };

  const relay = `[[Access]]\n${formatBlock({ Name: name, ...relayKeys(keys), Allow: allow })}`;
  const device = clientFile(keys, {
    Connect: config.connect || DEFAULT_CONNECT,
    DeviceName: name,
    Channel: context.channel || undefined,
  });
  await reporter.answer(
    [{ event: 'granted', name, allow, relay, device }],
    `# 1. Add this to the end of the relay's file, and send the relay SIGHUP:\n\n${relay}\n` +
      `# 2. Save this as the device's ~/.piknik.toml, with mode 600:\n\n${device}`,
  );
}
