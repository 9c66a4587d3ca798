// How a machine becomes a device: by founding the roster, or by being added to it during a pairing.
import { exchangeKey, KEY_SIZE, signingKey, verifyingKey } from '../../crypto/primitives.js';
import { fingerprintOf, MAX_ONLY } from '../../protocol/devices/entry.js';
import { alreadyStatement, successorStatement } from '../../protocol/devices/exchange.js';
import { Roster, type Device } from '../../protocol/devices/roster.js';
import { describe, hasCode, PkError } from '../../protocol/errors.js';
import type { Allow, Message } from '../../protocol/extended/messages.js';
import { channelNamed } from '../../protocol/sealing/channel.js';
import {
  hybridKeyOf,
  hybridSecretOf,
  openLabel,
  sealKeys,
  sealLabel,
} from '../../protocol/sealing/group-keys.js';
import type { Enrolment, Introduction, SharedKeys } from '../../protocol/sealing/pairing.js';
import { sessionFor, type RelayConnection } from '../connection/connection.js';
import type { Dialer } from '../connection/dialer.js';
import { currentKeys, type CallOptions } from '../context.js';
import { amend, askRoster, entryFor } from './amend.js';
import { mayFound } from './catch-up.js';
import type { DeviceRecord } from './device-file.js';
import type { GroupContext } from './identity.js';
import { MAX_NAME } from './membership.js';
import { nameIn, summarise } from './summary.js';

export interface Rights {
  allow?: Allow;
  /** The names of the only channels that the device may use. '' is the default channel. */
  only?: string[];
}

export const isLimited = ({ allow = 'read-write', only }: Rights): boolean =>
  allow !== 'read-write' || only !== undefined;

export function checkName(name: string): void {
  if (name.trim() === '' || name.length > MAX_NAME || /\p{Cc}/u.test(name))
    throw new PkError(
      'invalid',
      `a device's name has 1 to ${MAX_NAME} characters, and no control characters`,
    );
}

export function channelIds(
  { identity: { keys } }: GroupContext,
  only: string[] | undefined,
): string[] | undefined {
  if (only && (only.length === 0 || only.length > MAX_ONLY))
    throw new PkError('limit', `a device can be limited to from 1 to ${MAX_ONLY} channels`);
  return only?.map((name) => channelNamed(keys, name).id);
}

/** Fresh keys for one try at becoming a device. */
export class Candidate {
  readonly signSk: Uint8Array;
  readonly boxSk: Uint8Array;
  /** What a pairing needs. It makes the X-Wing public key itself. */
  readonly publicKeys: Required<Pick<Enrolment, 'signKey' | 'boxKey' | 'hybridSecret'>>;

  constructor(
    source: { random: (length: number) => Uint8Array } | { signSk: Uint8Array; boxSk: Uint8Array },
  ) {
    this.signSk = 'signSk' in source ? source.signSk : source.random(KEY_SIZE);
    this.boxSk = 'boxSk' in source ? source.boxSk : source.random(KEY_SIZE);
    this.publicKeys = {
      signKey: signingKey(this.signSk).publicKey,
      boxKey: exchangeKey(this.boxSk).publicKey,
      hybridSecret: () => hybridSecretOf(this.signSk),
    };
  }

  recordIn(group: Uint8Array, pin: Pin): DeviceRecord {
    return recordAt(this, group, pin);
  }
}

type Pin = NonNullable<SharedKeys['roster']>;

/** The record of a device that has yet to fetch the roster. Unless `pin` has its number, it is the last entry. */
export function recordAt(
  { signSk, boxSk }: Pick<DeviceRecord, 'signSk' | 'boxSk'>,
  group: Uint8Array,
  { number, ...pin }: Pin,
): DeviceRecord {
  return {
    group,
    signSk,
    boxSk,
    number: number ?? pin.length - 1,
    ...pin,
    pinned: true,
    devices: [],
    epochs: [],
    roster: '',
  };
}

/** Who founded the roster of a group that this machine is not enrolled in, if its keys can tell. */
export async function founderOn(
  { identity: { keys } }: GroupContext,
  connection: RelayConnection,
): Promise<string | undefined> {
  const { entries } = await askRoster(sessionFor(connection, 'this'), 0);
  const roster = new Roster(keys.verifier.bytes);
  try {
    for (const entry of entries) roster.append(entry);
  } catch {
    return undefined;
  }
  const [founder] = roster.present;
  return (
    founder &&
    `${openLabel(founder, new Map([[0, keys.encryptSk]]))?.name ?? ''} (${fingerprintOf(founder.signKey)})`
  );
}

/** Why this machine is no device, and cannot become the first. `undefined` if it is one, or can. */
export async function obstacleToEnrolling(
  { identity: { membership, keys } }: GroupContext,
  connection: RelayConnection,
): Promise<string | undefined> {
  if (!connection.notice) return 'the relay is an older pk';
  if (connection.isRelayPinned !== undefined) return undefined;
  if (connection.notice.roster || membership?.record) return 'this machine is not enrolled itself';
  if (!membership || membership.store.lacksPlace?.())
    return 'this configuration is no file, so there is no place for a device key';
  return keys.signer && (await mayFound(sessionFor(connection, 'this')))
    ? undefined
    : 'the first device needs SignSk, and a key with all rights';
}

/**
 * Makes this machine the group's first device, if it has none. Returns why this machine is no device, if it is none.
 * `beforeFounding` is called with no connection held, and nothing is founded if it throws.
 */
export async function ensureEnrolled(
  context: GroupContext,
  dialer: Dialer,
  { onWarning }: CallOptions,
  beforeFounding?: (founder: { name: string; fingerprint: string }, relay: Message<'relay'>) => Promise<void>,
): Promise<string | undefined> {
  const { membership, keys } = context.identity;
  const connection = await dialer.connection();
  const obstacle = await obstacleToEnrolling(context, connection);
  if (obstacle || !membership || connection.isRelayPinned !== undefined) return obstacle;
  const session = sessionFor(connection, 'this');

  const candidate = new Candidate({ random: (length) => context.random(length) });
  const answer = await askRoster(session, 0);
  const relay = answer.key;
  const label = sealLabel(
    keys.encryptSk,
    candidate.publicKeys.signKey,
    { name: context.identity.name() },
    (length) => context.random(length),
  );
  const roster = new Roster(keys.verifier.bytes);
  const { signKey, boxKey } = candidate.publicKeys;
  const action = {
    kind: 'found',
    signKey,
    boxKey,
    hybridKey: hybridKeyOf(candidate.signSk),
    label,
    relay,
  } as const;
  roster.append(
    entryFor(roster, action, context.now(), { number: 0, key: signingKey(candidate.signSk) }, keys.signer),
  );
  const record = await summarise(
    keys,
    candidate.recordIn(roster.group, { length: 1, head: roster.head, epoch: 0, relay }),
    roster,
  );
  dialer.hangUp();
  await beforeFounding?.({ name: nameIn(record, 0), fingerprint: fingerprintOf(action.signKey) }, answer);
  try {
    // Stored first: a roster whose founder had lost its key would be nobody's. The next connection hands it to the relay.
    const aside = membership.found(record);
    if (aside) onWarning?.(new PkError('exists', wasSetAside(membership.store.name, aside)));
  } catch (error) {
    return describe(error);
  }
  return dialer.connection().then(
    () => undefined,
    (error: unknown) => {
      if (!hasCode(error, 'forked', 'unverified')) throw error;
      membership.end();
      return 'another machine has just become the first device';
    },
  );
}

const wasSetAside = (file: string, aside: string): string =>
  `${file} held the keys of a device in another group, and is now ${aside}. To use them again, put it beside that group's configuration file, with that file's name and the ending .device`;

/** `wanted`, or the first of wanted-2, wanted-3 and so on that no present device has. */
function freeName(wanted: string, taken: Set<string>): string {
  let name = wanted;
  for (let count = 2; taken.has(name); count++) name = `${wanted.slice(0, MAX_NAME - 4)}-${count}`;
  return name;
}

/** The present device whose key has signed `said`, if there is one. */
function provedBy(
  roster: Roster,
  proof: { signKey: Uint8Array; signature: Uint8Array } | undefined,
  said: Uint8Array,
): Device | undefined {
  const device =
    proof && verifyingKey(proof.signKey).verify(said, proof.signature) && roster.deviceWith(proof.signKey);
  return device && !device.removal ? device : undefined;
}

/** A machine whose code is confirmed, or a key that this machine has made itself. */
export type Joiner = Introduction & { enrol: Enrolment; recovery?: true };

/** Adds a joiner, unless it is a device with these rights already. Returns what it must pin. */
export async function addDevice(
  context: GroupContext,
  { device: given, enrol, hybridKey, recovery }: Joiner,
  rights: Rights,
  options: CallOptions,
): Promise<{ name: string; signKey: Uint8Array; pin: Pin }> {
  const { signKey, boxKey, browser, insists, earlier, already } = enrol;
  const { allow = 'read-write', only } = rights;
  const terms = { allow, only: channelIds(context, only), full: !browser && !isLimited(rights) };
  const wanted =
    given
      .normalize('NFC')
      .replace(/\p{Cc}/gu, ' ')
      .trim() || 'device';
  const added = { name: wanted, epoch: 0, relay: signKey };
  let kept: { name: string; signKey: Uint8Array; pin: Pin } | undefined;
  const position = await amend(context, options, async ({ roster, record }) => {
    const leaving = provedBy(roster, earlier, successorStatement(roster.group, signKey));
    const held = provedBy(roster, already, alreadyStatement(roster.group, signKey));
    if (leaving?.number === record.number)
      throw new PkError(
        'denied',
        `${given} has the inviter's own device keys, and its older pk would remove that device`,
        {
          advice: `Upgrade pk on ${given}`,
        },
      );
    if (held?.number === record.number && !terms.full)
      throw new PkError(
        'denied',
        "that machine has the inviter's own device keys, which limited ones must not replace. For a limited device beside them, join with -config and the name of a new file",
        { advice: '' },
      );
    const isSame =
      held?.allow === allow && held.full === terms.full && String(held.only) === String(terms.only);
    if (isSame && already?.stays) {
      const { length, head, epoch } = roster;
      const pin = { length, head, epoch, relay: record.relay, number: held.number };
      kept = { name: nameIn(record, held.number), signKey: held.signKey, pin };
      return undefined;
    }
    // A recovery key never gets an earlier one's name, so that a swap shows.
    const others = recovery
      ? [...roster.devices.values()]
      : roster.present.filter((device) => device !== leaving);
    const name = freeName(wanted, new Set(others.map(({ number }) => nameIn(record, number))));
    if (insists && name !== wanted)
      throw new PkError('exists', `the group has a device named ${wanted} already`, {
        advice: 'Choose another name, or revoke that device',
      });
    Object.assign(added, { name, epoch: roster.epoch, relay: record.relay });
    const { encryptSk, signer } = currentKeys(context);
    const label = sealLabel(encryptSk, signKey, { name, only, recovery }, (length) => context.random(length));
    const sealing = {
      group: roster.group,
      signPk: roster.current.signPk,
      firstKey: context.identity.keys.encryptSk,
    };
    const { keys, capsule } =
      roster.epoch > 0
        ? await sealKeys(
            sealing,
            { signKey, boxKey, hybridKey, allow },
            { encryptSk, signSk: signer?.seed },
            true,
          )
        : {};
    return { action: { kind: 'add', signKey, boxKey, hybridKey, label, ...terms, keys, capsule } };
  });
  if (kept) return kept;
  if (!position) throw new PkError('internal', 'no entry was made');
  return { name: added.name, signKey, pin: { ...position, epoch: added.epoch, relay: added.relay } };
}
