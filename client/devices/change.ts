// Revoking a device, changing the keys, and leaving.
import { KEY_SIZE, signingKey } from '../../crypto/primitives.js';
import { fingerprintOf } from '../../protocol/devices/entry.js';
import { needsCapsule } from '../../protocol/devices/hybrid.js';
import type { Device, Roster } from '../../protocol/devices/roster.js';
import { hasCode, PkError } from '../../protocol/errors.js';
import type { Message } from '../../protocol/extended/messages.js';
import { commitmentTo, hybridKeyOf, sealHistory, sealKeys } from '../../protocol/sealing/group-keys.js';
import { withDialer } from '../connection/dialer.js';
import { checkIn } from '../connection/report.js';
import type { CallOptions } from '../context.js';
import { amend, askRoster, noticeOf, viewOn, type Decision, type View } from './amend.js';
import { anotherRelay } from './catch-up.js';
import { ensureEnrolled } from './enrol.js';
import type { GroupContext } from './identity.js';
import { visitsOf } from './list.js';
import { leaving, targetsOf, type Targets } from './removal.js';
import { isRecoveryKey, knownKeys, nameIn } from './summary.js';

export interface NamedDevice {
  name: string;
  fingerprint: string;
  /** It is a recovery key. */
  recovery?: true;
}

/** What a revocation or a rotation does. */
export interface Change {
  removes: NamedDevice[];
  stays: NamedDevice[];
  /** False if this device only removes itself, or if the device had been revoked already. */
  changesKeys: boolean;
  /** The fingerprints of those that stay, and get the new keys without ML-KEM. Absent if there are none. */
  notPostQuantum?: string[];
  /** Set if only one full device stays, and no recovery key. */
  soleFullDevice?: true;
  /** Where the file of a device that has left is now. It still opens what that device could read. */
  setAside?: string;
}

export interface ChangeOptions extends CallOptions {
  /** Asked before anything is done, and again if more devices would stay, or lack ML-KEM, than it was shown. False fails with `aborted`. */
  confirm?: (change: Change) => boolean | Promise<boolean>;
}

export interface RevokeOptions extends ChangeOptions {
  /** Names or fingerprints of devices that stay, although the revoked one added them. */
  stay?: string[];
}

/** With a longer `history`, a change has no room for its signer's X-Wing key. */
const MAX_HISTORY_BESIDE_KEY = 1000;

interface Plan {
  change: Change;
  stays: Device[];
  relay: Message<'relay'>;
}

/** Without `targets`, nobody is removed. */
async function planOf(
  context: GroupContext,
  { roster, record, session }: View,
  targets: Targets | undefined,
): Promise<Plan> {
  const known = knownKeys(context.identity.keys, record);
  const isLeaving = targets?.revoked[0] === record.number;
  const removes = roster.present.filter(({ number }) => isLeaving && number === record.number);
  if (targets && !isLeaving) removes.push(...leaving(roster, targets, record.number, known));
  const stays = roster.present.filter((device) => !removes.includes(device));
  // One that has left, the revoked one or a helper of its, still has the keys.
  const changesKeys = !isLeaving && (!targets || removes.length > 0 || roster.leavers.length > 0);
  const named = (device: Device): NamedDevice => ({
    name: nameIn(record, device.number),
    fingerprint: fingerprintOf(device.signKey),
    ...(isRecoveryKey(device, known) && { recovery: true }),
  });
  const change: Change = { removes: removes.map(named), stays: stays.map(named), changesKeys };

  const relay = await askRoster(session, roster.length);
  // This device states its own X-Wing key in the change, if the roster lacks it.
  const exposed = stays.filter(
    ({ hybridKey, number }) => !relay.capsules || !(hybridKey ?? number === record.number),
  );
  if (changesKeys && exposed.length > 0)
    change.notPostQuantum = exposed.map(({ signKey }) => fingerprintOf(signKey));
  if (stays.filter(({ full }) => full).length === 1) change.soleFullDevice = true;
  return { change, stays, relay };
}

/** An entry alone shows nothing: a joiner may have been killed before it stored its keys. */
async function checkMayLeave(context: GroupContext, { roster, record, session }: View): Promise<void> {
  if (!record.full) return;
  const known = knownKeys(context.identity.keys, record);
  const others = roster.present.filter(
    (device) => device.full && device.number !== record.number && !isRecoveryKey(device, known),
  );
  const visits = await visitsOf(roster, session);
  if (others.some(({ number }) => visits.get(number)?.epoch !== undefined)) return;
  const names = others.map(({ number }) => nameIn(record, number)).join(' or ');
  throw new PkError(
    'denied',
    `this is the only full device${names && ' that is known to work'}: without it, nothing could invite or revoke`,
    {
      advice: names
        ? `Run \`pk status\` on ${names}, or add another with \`pk invite\``
        : 'Add another with `pk invite` first',
    },
  );
}

function checkDurable(isDurable = false): void {
  if (!isDurable)
    throw new PkError('denied', "the relay's store is in memory, so a restart would undo a change of keys", {
      advice: 'Give the relay a DataDir, and start it again',
    });
}

async function ask({ confirm }: ChangeOptions, plan: Change): Promise<void> {
  if (confirm && !(await confirm(plan))) throw new PkError('aborted', 'nothing was changed');
}

const hasKeptCapsules = ({ epochs }: Roster): boolean =>
  epochs.some(({ sealed }) => [...sealed.values()].some(needsCapsule));

function checkMayChange(
  context: GroupContext,
  { record, roster, connection }: View,
  { change: { removes }, relay }: Plan,
): void {
  if (!record.full)
    throw new PkError('denied', 'a browser or a limited device may remove only itself', {
      advice: 'Run this on a full device',
    });
  if (removes.length === 0 && roster.leavers.length === 0) roster.checkRoom(true);
  checkDurable(relay.durable);
  // Even before the first change: a thief on the path could take it, and say that it is done.
  if (!connection.isRelayPinned) throw anotherRelay(context, relay.key);
  // A removal goes on even so, since nothing may block one.
  if (removes.length === 0 && roster.leavers.length === 0 && !relay.capsules && hasKeptCapsules(roster))
    throw new PkError(
      'unsupported',
      'the relay has kept post-quantum keys before, and now says that it cannot',
      {
        advice: 'Nothing was changed. Upgrade pk on the relay',
      },
    );
}

async function newKeys(
  context: GroupContext,
  { roster, record }: View,
  { stays, relay }: Plan,
  targets?: Targets,
): Promise<Decision> {
  const random = (length: number): Uint8Array => context.random(length);
  const keys = { encryptSk: random(KEY_SIZE), signSk: random(KEY_SIZE) };
  const groupKey = signingKey(keys.signSk);
  const signPk = groupKey.publicKey;
  const commitment = commitmentTo(keys.encryptSk, roster.group, signPk);
  const history = sealHistory(roster, knownKeys(context.identity.keys, record), keys.encryptSk, random);
  const ownKey = roster.devices.get(record.number)?.hybridKey ? undefined : hybridKeyOf(record.signSk);

  const sealing = { group: roster.group, signPk, firstKey: context.identity.keys.encryptSk };
  const sealed = [];
  for (const device of stays) {
    const hybridKey = device.hybridKey ?? (device.number === record.number ? ownKey : undefined);
    sealed.push({
      device: device.number,
      ...(await sealKeys(sealing, { ...device, hybridKey }, keys, relay.capsules === true)),
    });
  }
  return {
    action: {
      kind: 'change',
      signPk,
      commitment,
      stay: sealed.map(({ device, keys }) => ({ device, keys })),
      ways: sealed.map(({ way }) => way).join(''),
      history,
      hybridKey: history.length > MAX_HISTORY_BESIDE_KEY ? undefined : ownKey,
      revoked: targets?.revoked[0],
    },
    groupKey,
    capsules: sealed.flatMap(({ capsule }) => (capsule ? [capsule] : [])),
  };
}

/** Whether whoever agreed to `shown` has agreed to `change` too. */
function isCovered(change: Change, shown: Change): boolean {
  const stays = new Set(shown.stays.map(({ fingerprint }) => fingerprint));
  return (
    change.stays.every(({ fingerprint }) => stays.has(fingerprint)) &&
    (change.notPostQuantum ?? []).every((fingerprint) => shown.notPostQuantum?.includes(fingerprint))
  );
}

async function change(
  context: GroupContext,
  aim: (view: View) => Targets | undefined,
  options: ChangeOptions,
  /** What a founder has agreed to already. */
  agreed?: Change,
): Promise<Change> {
  const { targets, shown } = await withDialer(context, options, (dialer) =>
    dialer.retrying(async (connection) => {
      const view = await viewOn(context, connection);
      const targets = aim(view);
      const planned = await planOf(context, view, targets);
      const { change } = planned;
      if (change.changesKeys) checkMayChange(context, view, planned);
      else if (change.removes.length > 0) await checkMayLeave(context, view);
      return { targets, shown: change };
    }),
  );

  // A person may take minutes to answer, and no connection is held meanwhile.
  for (let plan = shown; ;) {
    if (!plan.changesKeys && plan.removes.length === 0) return plan;
    if (!agreed || !isCovered(plan, agreed)) await ask(options, plan);
    const confirmed = plan;
    const made = await amend(context, options, async (view) => {
      const planned = await planOf(context, view, targets);
      const { change } = planned;
      plan = change;
      if (!change.changesKeys && change.removes.length === 0) return undefined;
      if (!change.changesKeys)
        return checkMayLeave(context, view).then(() => ({ action: { kind: 'leave' } }));
      if (!isCovered(change, confirmed)) return undefined;
      checkMayChange(context, view, planned);
      return newKeys(context, view, planned, targets);
    }).catch((error: unknown) => {
      // It has left, and only the answer was lost.
      if (hasCode(error, 'revoked') && context.identity.membership?.record?.removal?.hasLeft) return true;
      throw error;
    });
    if (!made) continue;
    // Others see from its acknowledgement that this device has the new keys.
    if (plan.changesKeys) await checkIn(context, options).catch(() => undefined);
    const setAside = plan.changesKeys ? undefined : context.identity.membership?.end();
    return setAside ? { ...plan, setAside } : plan;
  }
}

/** `name` may be a fingerprint. A device that names itself leaves, and no key changes. */
export async function revoke(context: GroupContext, name: string, options: RevokeOptions): Promise<Change> {
  const { stay = [] } = options;
  if (!Array.isArray(stay) || [name, ...stay].some((each) => typeof each !== 'string'))
    throw new PkError('invalid', 'revoke takes a name, and stay a list of names');
  return change(context, ({ roster, record }) => targetsOf(roster, record, name, stay), options);
}

export function leave(context: GroupContext, options: ChangeOptions): Promise<Change> {
  return change(context, ({ record }) => ({ revoked: [record.number], spared: [] }), options);
}

export async function rotate(context: GroupContext, options: ChangeOptions): Promise<Change> {
  let agreed: Change | undefined;
  await withDialer(context, options, async (dialer) => {
    const isFounded = noticeOf(await dialer.connection()).roster !== undefined;
    const obstacle = await ensureEnrolled(context, dialer, options, async (founder, relay) => {
      checkDurable(relay.durable);
      agreed = { removes: [], stays: [founder], changesKeys: true, soleFullDevice: true };
      if (!relay.capsules) agreed.notPostQuantum = [founder.fingerprint];
      await ask(options, agreed);
    });
    if (obstacle && !isFounded)
      throw new PkError('denied', `this machine cannot become the group's first device: ${obstacle}`, {
        advice: '',
      });
  });
  return change(context, () => undefined, options, agreed);
}
