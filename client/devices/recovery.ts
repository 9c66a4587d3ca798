// A recovery key: a full device whose keys are on a sheet, and nowhere else.
import { utf8 } from '../../crypto/bytes.js';
import { KEY_SIZE } from '../../crypto/primitives.js';
import { fingerprintOf } from '../../protocol/devices/entry.js';
import { hasCode, PkError, type ErrorCode } from '../../protocol/errors.js';
import { hybridKeyOf } from '../../protocol/sealing/group-keys.js';
import { encodeSheet, MAX_SHEET_ADDRESS, recoveryKeysOf, type Sheet } from '../../protocol/sealing/sheet.js';
import { withDialer } from '../connection/dialer.js';
import { checkIn } from '../connection/report.js';
import type { CallOptions, Surroundings } from '../context.js';
import { askRoster, noticeOf, viewOn } from './amend.js';
import { anotherRelay } from './catch-up.js';
import { rotate } from './change.js';
import { encodeRecord, memoryStore, type DeviceRecord } from './device-file.js';
import { addDevice, Candidate, ensureEnrolled } from './enrol.js';
import { deviceIdentity, type GroupContext } from './identity.js';
import { trusting } from './list.js';
import { Membership } from './membership.js';
import { keyringOf, sharedKeysOf } from './shared-keys.js';

export interface RecoveryOptions extends CallOptions {
  /** Asked before anything is done. False fails with `aborted`. */
  confirm?: () => boolean | Promise<boolean>;
}

export interface RecoveryKey {
  /** Its name among the devices. */
  name: string;
  fingerprint: string;
  /** The text to keep. Whoever has it has all the group's keys, and pk stores it nowhere. */
  sheet: string;
}

function sheetText(name: string, fingerprint: string, time: number, sheet: Sheet): string {
  return `pk recovery sheet

This sheet is everything: whoever has it can read all your clips, send as you,
and lock your devices out. Keep it in a password manager or on paper, away from
your devices. pk has no copy.

It is the device "${name}" (${fingerprint}), made on ${new Date(time).toISOString().slice(0, 10)}.

To use it, install pk, run \`pk join -recovery\`, and paste or type the block
below. If the relay has moved, run \`pk join -recovery ADDRESS\`.
If the sheet is lost or seen, run \`pk revoke ${fingerprint}\`.

${encodeSheet(sheet)}
`;
}

/** `address` is where another machine finds the relay. */
export async function addRecoveryKey(
  context: GroupContext,
  address: string,
  options: RecoveryOptions,
): Promise<RecoveryKey> {
  const shared = sharedKeysOf(context, options);
  if (utf8(address).length > MAX_SHEET_ADDRESS)
    throw new PkError('limit', `a sheet holds a relay's address of ${MAX_SHEET_ADDRESS} bytes at most`);
  const ask = async (isDurable = false): Promise<void> => {
    if (!isDurable)
      throw new PkError(
        'denied',
        "the relay's store is in memory, so a restart would leave nothing to recover",
        {
          advice: 'Give the relay a DataDir, and start it again',
        },
      );
    if (options.confirm && !(await options.confirm())) throw new PkError('aborted', 'nothing was changed');
  };

  await withDialer(context, options, async (dialer) => {
    if (!noticeOf(await dialer.connection()).roster) {
      const obstacle = await ensureEnrolled(context, dialer, options, (_, { durable }) => ask(durable));
      if (!obstacle) return;
      throw new PkError('denied', `this machine cannot become the group's first device: ${obstacle}`, {
        advice: '',
      });
    }
    const { durable } = await dialer.asking(async (connection) => {
      const { record, roster, session } = await viewOn(context, connection);
      if (!record.full)
        throw new PkError('denied', 'a browser or a limited device cannot make a recovery key', {
          advice: 'Run this on a full device',
        });
      roster.checkRoom();
      const relay = await askRoster(session, roster.length);
      if (!connection.isRelayPinned) throw anotherRelay(context, relay.key);
      return relay;
    });
    dialer.hangUp();
    await ask(durable);
  });

  const seed = context.random(KEY_SIZE);
  const { signSk, publicKeys } = new Candidate(recoveryKeysOf(seed));
  const joiner = {
    device: 'recovery',
    enrol: publicKeys,
    hybridKey: hybridKeyOf(signSk),
    recovery: true,
  } as const;
  const { name, signKey, pin } = await addDevice(context, joiner, {}, options);
  const fingerprint = fingerprintOf(signKey);
  const sheet = { ...shared, signSk: pin.epoch > 0 ? undefined : shared.signSk, seed, pin, address };
  return { name, fingerprint, sheet: sheetText(name, fingerprint, context.now(), sheet) };
}

export interface RecoverOptions extends CallOptions {
  /** The fingerprint of a relay that was set up anew since the sheet was made. */
  trust?: string;
}

export interface BySheet {
  /** The name of the sheet's key. */
  by: string;
  /** This machine's, to be stored. */
  record: DeviceRecord;
}

/** Acts as the sheet's key, in memory, to add this machine as a full device with fresh keys. */
export async function addBySheet(
  surroundings: Surroundings,
  sheet: Sheet,
  { name, insists }: { name: string; insists?: boolean },
  options: RecoverOptions,
): Promise<BySheet> {
  const start = new Candidate(recoveryKeysOf(sheet.seed)).recordIn(sheet.signPk, sheet.pin);
  const membership = new Membership(memoryStore('the recovery sheet', encodeRecord(start)), keyringOf(sheet));
  const trusts = options.trust === undefined ? undefined : trusting(options.trust);
  const context = { ...surroundings, identity: deviceIdentity(membership, () => name, trusts) };
  const warn = (code: ErrorCode, message: string): void => options.onWarning?.(new PkError(code, message));
  await checkIn(context, options);
  const by = membership.name ?? '';

  const candidate = new Candidate(surroundings);
  const joiner = {
    device: name,
    enrol: { ...candidate.publicKeys, insists },
    hybridKey: hybridKeyOf(candidate.signSk),
  };
  try {
    // A thief may have spoiled the newest keys, or a relay lost their capsules. A full device can always make new ones.
    if (!membership.keysAt(context.identity.epoch())?.signer) {
      const { notPostQuantum } = await rotate(context, options);
      warn(
        'wrong-key',
        `the sheet was not given the newest keys, so pk has changed them for all present devices${notPostQuantum ? ', for some without ML-KEM' : ''}. The newest clips may not open`,
      );
    }
    const { pin } = await addDevice(context, joiner, {}, options);
    // The sheet may open earlier keys that the newest do not lead back to.
    const epochs = membership.record?.epochs.slice(0, Math.max(0, pin.epoch - 1)) ?? [];
    return { by, record: { ...candidate.recordIn(sheet.signPk, pin), epochs } };
  } catch (error) {
    const { record } = membership;
    if (!record || !hasCode(error, 'limit')) throw error;
    // A thief can fill the roster, and that must cost neither the history nor the right to revoke.
    warn(
      'limit',
      `the roster takes no more devices, so this machine stores the sheet's own key, and is the device ${by}. Revoking that ends the sheet too`,
    );
    return { by, record };
  }
}
