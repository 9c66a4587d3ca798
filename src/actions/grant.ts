import { channelOf, signerOf } from '../../client/context.js';
import { KEY_SIZE, randomBytes } from '../../crypto/primitives.js';
import { PkError } from '../../protocol/errors.js';
import { parseAllow } from '../config/access.js';
import { clientContext } from '../config/client.js';
import { MAX_NAME } from '../config/values.js';
import { clientFile, formatBlock, relayKeys } from '../config/write.js';
import { configOf, type Invocation } from '../invocation.js';
import { obstacle, reachOf, type Reach } from '../reach.js';

/** What to know of the address in the device's file, which is `outside` if that is set. */
function addressCaveat(reach: Reach, outside: string | undefined): string | undefined {
  const others = reach.elsewhere.filter((place) => place !== outside);
  if (outside && others.length === 0) return undefined;
  if (outside) return `if the device cannot reach ${outside}, give it ${others.join(' or ')} as Connect`;
  if (!reach.open) return undefined;
  return (
    obstacle(reach)?.replaceAll('\n', ' ') ??
    `${reach.endpoint.name} is a loopback address. Another machine needs ${others.join(' or ')} as Connect`
  );
}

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
  const reach = await reachOf(config);
  const channel = channelOf(context, {}).name;
  // An address that was given as a flag is the user's choice, whatever it is.
  const outside = !flags.connect && reach.open === 'everywhere' ? reach.elsewhere[0] : undefined;

  const relay = `[[Access]]\n${formatBlock({ Name: name, ...relayKeys(keys), Allow: allow })}`;
  const device = clientFile(keys, {
    Connect: outside ?? reach.endpoint.text,
    DeviceName: name,
    Channel: channel || undefined,
  });
  await reporter.answer(
    [{ event: 'granted', name, allow, relay, device }],
    `# 1. Add this to the end of the relay's file, and send the relay SIGHUP:\n\n${relay}\n` +
      `# 2. Save this as the device's ~/.piknik.toml, with mode 600:\n\n${device}`,
  );
  const caveat = addressCaveat(reach, outside);
  if (caveat) reporter.warn(caveat, true);
  if (channel) {
    const given = reporter.sources.channel;
    reporter.warn(
      `${given} limits nothing: it only sets the device's default channel. The key can ${allow === 'read-write' ? 'read and write' : allow} on every channel`,
      true,
    );
  }
}
