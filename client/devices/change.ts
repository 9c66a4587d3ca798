// Revoking a device, changing the keys, and leaving.
import { KEY_SIZE, signingKey } from '../../crypto/primitives.js';
import { fingerprintOf } from '../../protocol/devices/entry.js';
import type { Device } from '../../protocol/devices/roster.js';
import { hasCode, PkError } from '../../protocol/errors.js';
import { commitmentTo, sealHistory, sealKeys } from '../../protocol/sealing/group-keys.js';
import { withDialer } from '../connection/dialer.js';
import { checkIn } from '../connection/report.js';
import type { CallOptions } from '../context.js';
import { amend, askRoster, noticeOf, viewOn, type View } from './amend.js';
import { anotherRelay } from './catch-up.js';
import { ensureEnrolled } from './enrol.js';
import type { GroupContext } from './identity.js';
import { visitsOf } from './list.js';
import { leaving, targetsOf, type Targets } from './removal.js';
import { knownKeys, nameIn } from './summary.js';

export interface NamedDevice {
  name: string;
  fingerprint: string;
}

/** What a revocation or a rotation does. */
export interface Change {
  removes: NamedDevice[];
  stays: NamedDevice[];
  /** False if this device only removes itself, or if the device had been revoked already. */
  changesKeys: boolean;
  /** Where the file of a device that has left is now. It still opens what that device could read. */
  setAside?: string;
}

export interface ChangeOptions extends CallOptions {
  /** Asked before anything is done, and again if more devices would stay than it was shown. False fails with `aborted`. */
  confirm?: (change: Change) => boolean | Promise<boolean>;
}

export interface RevokeOptions extends ChangeOptions {
  /** Names or fingerprints of devices that stay, although the revoked one added them. */
  stay?: string[];
}

/** Without `targets`, nobody is removed. */
function planOf({ roster, record }: View, targets: Targets | undefined): { change: Change; stays: Device[] } {
  const isLeaving = targets?.revoked[0] === record.number;
  const removes = roster.present.filter(({ number }) => isLeaving && number === record.number);
  if (targets && !isLeaving) removes.push(...leaving(roster, targets, record.number));
  const stays = roster.present.filter((device) => !removes.includes(device));
  // One that has left, the revoked one or a helper of its, still has the keys.
  const changesKeys = !isLeaving && (!targets || removes.length > 0 || roster.leavers.length > 0);
  const named = ({ number, signKey }: Device): NamedDevice => ({
    name: nameIn(record, number),
    fingerprint: fingerprintOf(signKey),
  });
  return { change: { removes: removes.map(named), stays: stays.map(named), changesKeys }, stays };
}

/** An entry alone shows nothing: a joiner may have been killed before it stored its keys. */
async function checkMayLeave({ roster, record, session }: View): Promise<void> {
  if (!record.full) return;
  const others = roster.present.filter(({ full, number }) => full && number !== record.number);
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

async function checkMayChange(
  context: GroupContext,
  { record, roster, connection, session }: View,
  { removes }: Change,
): Promise<void> {
  if (!record.full)
    throw new PkError('denied', 'a browser or a limited device may remove only itself', {
      advice: 'Run this on a full device',
    });
  if (removes.length === 0 && roster.leavers.length === 0) roster.checkRoom(true);
  const { key, durable } = await askRoster(session, roster.length);
  checkDurable(durable);
  // Even before the first change: a thief on the path could take it, and say that it is done.
  if (!connection.isRelayPinned) throw anotherRelay(context, key);
}

async function newKeys(
  context: GroupContext,
  { roster, record }: View,
  stays: Device[],
  targets?: Targets,
): ReturnType<Parameters<typeof amend>[2]> {
  const random = (length: number): Uint8Array => context.random(length);
  const keys = { encryptSk: random(KEY_SIZE), signSk: random(KEY_SIZE) };
  const groupKey = signingKey(keys.signSk);
  const signPk = groupKey.publicKey;
  const stay = [];
  for (const device of stays)
    stay.push({ device: device.number, keys: await sealKeys(roster.group, signPk, device, keys) });
  const commitment = commitmentTo(keys.encryptSk, roster.group, signPk);
  const history = sealHistory(roster, knownKeys(context.identity.keys, record), keys.encryptSk, random);
  return {
    action: { kind: 'change', signPk, commitment, stay, history, revoked: targets?.revoked[0] },
    groupKey,
  };
}

async function change(
  context: GroupContext,
  aim: (view: View) => Targets | undefined,
  options: ChangeOptions,
  /** The fingerprint of a founder for whom the question has been answered. */
  founder?: string,
): Promise<Change> {
  const { targets, shown } = await withDialer(context, options, (dialer) =>
    dialer.retrying(async (connection) => {
      const view = await viewOn(context, connection);
      const targets = aim(view);
      const { change } = planOf(view, targets);
      if (change.changesKeys) await checkMayChange(context, view, change);
      else if (change.removes.length > 0) await checkMayLeave(view);
      return { targets, shown: change };
    }),
  );

  // A person may take minutes to answer, and no connection is held meanwhile.
  for (let plan = shown; ;) {
    if (!plan.changesKeys && plan.removes.length === 0) return plan;
    if (!founder || plan.stays.some(({ fingerprint }) => fingerprint !== founder)) await ask(options, plan);
    const confirmed = new Set(plan.stays.map(({ fingerprint }) => fingerprint));
    const made = await amend(context, options, async (view) => {
      const { change, stays } = planOf(view, targets);
      plan = change;
      if (!change.changesKeys && change.removes.length === 0) return undefined;
      if (!change.changesKeys) return checkMayLeave(view).then(() => ({ action: { kind: 'leave' } }));
      if (!change.stays.every(({ fingerprint }) => confirmed.has(fingerprint))) return undefined;
      if (!view.connection.isRelayPinned) await checkMayChange(context, view, change);
      return newKeys(context, view, stays, targets);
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
  let agreed: string | undefined;
  await withDialer(context, options, async (dialer) => {
    const isFounded = noticeOf(await dialer.connection()).roster !== undefined;
    const obstacle = await ensureEnrolled(context, dialer, options, async (founder, isDurable) => {
      checkDurable(isDurable);
      await ask(options, { removes: [], stays: [founder], changesKeys: true });
      agreed = founder.fingerprint;
    });
    if (obstacle && !isFounded)
      throw new PkError('denied', `this machine cannot become the group's first device: ${obstacle}`, {
        advice: '',
      });
  });
  return change(context, () => undefined, options, agreed);
}
