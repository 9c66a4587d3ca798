import { checkIn } from '../../client/connection/report.js';
import { channelOf, currentKeys, signerOf } from '../../client/context.js';
import { channelIds } from '../../client/devices/enrol.js';
import type { GroupContext } from '../../client/devices/identity.js';
import type { Keyring } from '../../crypto/keys.js';
import { KEY_SIZE, randomBytes } from '../../crypto/primitives.js';
import { hasCode, PkError } from '../../protocol/errors.js';
import { DEFAULT_CHANNEL } from '../../protocol/extended/messages.js';
import { clientContext } from '../config/client.js';
import { MAX_NAME } from '../config/values.js';
import { clientFile, formatBlock, relayKeys } from '../config/write.js';
import { callOf, configOf, type Invocation } from '../invocation.js';
import { obstacle, reachOf, type Reach } from '../setup/reach.js';
import { allowFlag } from '../setup/rights.js';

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

/** A device asks the relay first: a file with retired keys would send under them. */
async function newestKeys(context: GroupContext, invocation: Invocation): Promise<Keyring> {
  const record = context.identity.membership?.record;
  if (!record) return currentKeys(context);
  await checkIn(context, callOf(invocation)).catch((error: unknown) => {
    if (record.epoch > 0 || !hasCode(error, 'unreachable', 'timeout')) throw error;
    invocation.reporter.warn(
      'the relay cannot be asked whether the keys have changed. If they have, grant again',
      true,
    );
  });
  return currentKeys(context);
}

export async function run(invocation: Invocation): Promise<void> {
  const {
    operands: [name = ''],
    flags,
    reporter,
  } = invocation;
  const allow = allowFlag(flags.allow);
  if (name === '' || name.length > MAX_NAME || /\p{Cc}/u.test(name)) {
    throw new PkError('usage', `a device's name has 1 to ${MAX_NAME} characters, and no control characters`);
  }
  const config = configOf(invocation);
  const context = clientContext(config);
  const only = channelIds(context, flags.only);
  const current = await newestKeys(context, invocation);
  if (current.epoch && only?.some((id) => id !== DEFAULT_CHANNEL))
    throw new PkError(
      'invalid',
      "once a group's keys have changed, a granted key has only the default channel",
      { advice: 'Use `pk invite -only CHANNEL`' },
    );
  const { verifier, encryptSk, keyId } = current;
  const keys = {
    psk: randomBytes(KEY_SIZE),
    signPk: verifier.bytes,
    signSk: allow === 'read' ? undefined : signerOf(current).seed,
    encryptSk,
    keyId,
  };
  const reach = await reachOf(config);
  const own = channelOf(context, {}).name;
  const channel = current.epoch ? '' : !flags.only || flags.only.includes(own) ? own : flags.only[0];
  // An address that was given as a flag is the user's choice, whatever it is.
  const outside = !flags.connect && reach.open === 'everywhere' ? reach.elsewhere[0] : undefined;

  // The relay knows the group by its first SignPk.
  const entry = {
    Name: name,
    ...relayKeys({ ...keys, signPk: context.identity.keys.verifier.bytes }),
    Allow: allow,
    Channels: only?.map((id) => id || 'default'),
  };
  const relay = `[[Access]]\n${formatBlock(entry)}`;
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
  if (current.epoch)
    reporter.warn(
      'this key has only the default channel, and lasts until the next `pk revoke` or `pk rotate`',
      true,
    );
  else if (only)
    reporter.warn(
      'the relay enforces -only, and an older one ignores it. The keys themselves open every channel',
      true,
    );
  else if (channel) {
    const given = reporter.sources.channel;
    reporter.warn(
      `${given} limits nothing: it only sets the device's default channel. The key can ${allow === 'read-write' ? 'read and write' : allow} on every channel, unless -only limits it`,
      true,
    );
  }
}
