// What `pk status` checks, in the order in which one depends on another. It changes nothing.
import dns from 'node:dns/promises';
import fs from 'node:fs';
import net from 'node:net';
import { openConnection } from '../../client/connection/connection.js';
import { askReport } from '../../client/connection/report.js';
import type { Context } from '../../client/context.js';
import type { GroupContext } from '../../client/devices/identity.js';
import { chooseProxy } from '../../client/node/endpoint.js';
import { equal } from '../../crypto/primitives.js';
import { untilAborted } from '../../protocol/abort.js';
import { failure, PkError } from '../../protocol/errors.js';
import type { Message } from '../../protocol/extended/messages.js';
import { CLIP_VERSION } from '../../protocol/piknik/handshake.js';
import { formatDuration, formatSize, HOUR, SECOND } from '../../protocol/units.js';
import { clientContext } from '../config/client.js';
import type { Config } from '../config/config.js';
import { exposure, isExposed } from '../config/file.js';
import { whereaboutsOf } from '../config/whereabouts.js';
import { configOf, type Invocation } from '../invocation.js';
import { deviceFindings } from './device.js';
import { ok, type Finding } from './finding.js';
import { natOf } from './nat.js';

export const CHECKS = [
  'file',
  'keys',
  'lookup',
  'connection',
  'handshake',
  'relay',
  'latency',
  'clock',
  'rights',
  'limits',
  'device',
  'recovery',
  'quantum',
  'nat',
  // Only for a relay that has TLS of its own.
  'certificate',
] as const;

/** Enough to make a short -ttl misfire. */
const NOTICEABLE_SKEW = 30 * SECOND;

function ownKeys({ identity: { keys, membership } }: GroupContext): Finding {
  if (membership?.record) {
    const { name } = membership.store;
    if (isExposed(fs.statSync(name))) return { result: 'warning', message: exposure(name) };
    if (membership.record.epoch > 0) return ok(`as a device, in ${name}`);
  }
  return ok(keys.signer ? 'complete, and SignSk matches SignPk' : 'for receiving only: there is no SignSk');
}

async function lookUp(config: Config, { timeout }: GroupContext): Promise<Finding> {
  const { endpoint } = whereaboutsOf(config);
  const proxy = chooseProxy(endpoint, config.proxy, process.env);
  const host = (proxy ?? endpoint).address.host || 'localhost';
  const subject = proxy ? `the proxy ${host}` : host;
  if (net.isIP(host)) return ok(`${subject} needs none`);
  try {
    const found = await untilAborted(
      dns.lookup(host, { all: true }),
      AbortSignal.timeout(Math.min(timeout, HOUR)),
    );
    return ok(`${subject} is ${found.map(({ address }) => address).join(', ')}`);
  } catch (error) {
    throw failure('unreachable', `cannot look up ${subject}`, error);
  }
}

/** Both builds of 0.1.0 name neither their version nor their abilities. Only the later one sends a notice. */
function abilities({ version, abilities: named }: Message<'report'>, hasNotice: boolean): Finding {
  if (version) return ok(`pk ${version}: ${named?.join(', ') ?? 'it does not say what it can do'}`);
  const [has, lacks] = hasNotice
    ? [', devices, links, direct streams', 'roster repair']
    : ['', 'devices, links and direct streams'];
  return ok(`pk 0.1.0: channels, history, pairing${has}. Upgrade it for ${lacks}`);
}

function clock(skew: number): Finding {
  const message = `${formatDuration(Math.abs(skew))} ${skew < 0 ? 'behind' : 'ahead of'} the relay's`;
  if (Math.abs(skew) >= HOUR)
    throw new PkError('clock', `this machine's is ${message}, so clips will be refused`);
  if (Math.abs(skew) >= NOTICEABLE_SKEW)
    return { result: 'warning', message: `${message}, so a short -ttl will misfire. Set both clocks by NTP` };
  return ok(Math.abs(skew) < SECOND ? "within a second of the relay's" : message);
}

function rights(
  { identity: { keys, membership } }: GroupContext,
  { signPk, allow, limited, name }: Message<'report'>,
): Finding {
  if (!equal(signPk, keys.verifier.bytes)) {
    throw new PkError(
      'config',
      "the relay has another SignPk for this Psk. Copy this file's SignPk to the relay's, or take the keys that go with the relay's",
    );
  }
  const message = `${allow}${limited ? ' on some channels' : ''}, as "${name}"`;
  return allow === 'read' || keys.signer || membership?.record?.epoch
    ? ok(message)
    : { result: 'warning', message: `${message}, but sending needs the SignSk that this file lacks` };
}

function limits({
  usedBytes,
  maxStoreBytes,
  maxClipBytes,
  maxStreamBytes,
  maxAge,
}: Message<'report'>): Finding {
  const parts = [
    `${formatSize(usedBytes)} of ${formatSize(maxStoreBytes)} used`,
    maxClipBytes ? `clips up to ${formatSize(maxClipBytes)}` : 'clips of any size',
    `streams up to ${formatSize(maxStreamBytes)}`,
    ...(maxAge ? [`kept for ${formatDuration(maxAge)} at most`] : []),
  ];
  return { result: usedBytes > 0.95 * maxStoreBytes ? 'warning' : 'ok', message: parts.join(', ') };
}

function certificate(
  { expires, overdue }: NonNullable<Message<'report'>['certificate']>,
  now: number,
): Finding {
  const see = "See the relay's log";
  if (expires === undefined)
    return { result: 'warning', message: `none yet, so HTTPS does not work. ${see}` };
  const day = new Date(expires).toISOString().slice(0, 10);
  if (expires <= now) return { result: 'warning', message: `expired on ${day}. ${see}` };
  const message = `expires on ${day}, in ${formatDuration(expires - now)}`;
  return overdue
    ? { result: 'warning', message: `${message}, and has not been renewed. ${see}` }
    : ok(message);
}

/** Yields a finding for each of `CHECKS` in turn. What it throws is the failure of the next one. */
export async function* runChecks(invocation: Invocation): AsyncGenerator<Finding, void, undefined> {
  const warnings: string[] = [];
  const config = configOf(invocation, (warning) => warnings.push(warning));
  yield warnings.length > 0
    ? { result: 'warning', message: warnings.join('; ') }
    : ok(`${config.file}, private`);

  const context = clientContext(config);
  yield ownKeys(context);
  yield await lookUp(config, context);

  // The link makes the connection and the handshake in one step, so this notes how far it got.
  let connected: number | undefined;
  const connect: Context['connect'] = (signal) =>
    context.connect(signal).then((connection) => ((connected = performance.now()), connection));
  const opening = openConnection({ ...context, connect }, CLIP_VERSION, invocation.signal);
  await opening.catch((error: unknown) => connected ?? Promise.reject(error as Error));
  const shaken = performance.now();
  yield ok(context.relay);
  const connection = await opening;
  try {
    yield ok('the relay knows this Psk');
    if (!connection.session) {
      yield ok('piknik: one clip in memory, and no channels, history or invitations');
      yield ok(`${(shaken - (connected ?? 0)).toFixed(1)} ms for the handshake`);
      for (let left = 7; left > 0; left--)
        yield { result: 'unknown', message: "piknik's relay does not say" };
      return;
    }
    yield abilities(await askReport(connection.session), connection.notice !== undefined);
    const asked = performance.now();
    const report = await askReport(connection.session);
    const roundTrip = performance.now() - asked;
    const skew = context.now() - roundTrip / 2 - report.time;
    yield ok(`${roundTrip.toFixed(1)} ms round trip`);
    yield clock(skew);
    yield rights(context, report);
    yield limits(report);
    yield* deviceFindings(context, connection);
    yield await natOf(context, connection, report);
    if (report.certificate) yield certificate(report.certificate, report.time);
  } finally {
    connection.close();
  }
}
