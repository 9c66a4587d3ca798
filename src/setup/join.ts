// Makes this machine one of a group: the pairing, and the files that come of it.
import fs from 'node:fs';
import { checkIn } from '../../client/connection/report.js';
import { putRecord, type DeviceRecord } from '../../client/devices/device-file.js';
import { Candidate, checkName, recordAt } from '../../client/devices/enrol.js';
import type { GroupContext } from '../../client/devices/identity.js';
import { join } from '../../client/devices/pairing.js';
import { nameIn } from '../../client/devices/summary.js';
import { parseEndpoint } from '../../client/node/endpoint.js';
import { nodePlatform } from '../../client/node/platform.js';
import { equal, signingKey } from '../../crypto/primitives.js';
import { freeName, setAside, withLock } from '../../io/replace.js';
import { fingerprintOf } from '../../protocol/devices/entry.js';
import { alreadyStatement } from '../../protocol/devices/exchange.js';
import { describe, hasCode, PkError } from '../../protocol/errors.js';
import type { Introduction, SharedKeys } from '../../protocol/sealing/pairing.js';
import { clientContext, deviceName } from '../config/client.js';
import { DEFAULT_CONNECT, type Config } from '../config/config.js';
import { deviceFileOf, deviceStore } from '../config/device-store.js';
import { loadConfig } from '../config/file.js';
import { parseConfig } from '../config/parse.js';
import { saveConnect } from '../config/save-connect.js';
import { transferLimits } from '../config/values.js';
import { clientFile, createConfigFile, prepareConfigFile } from '../config/write.js';

export interface JoinOptions {
  /** The configuration file to write. One that holds this group's keys stays, and the machine is only enrolled. */
  file: string;
  /** This machine's name in the group. By default the file's `DeviceName`, else the host name. */
  name?: string;
  /** Set aside a file that holds other keys. A device stays the same one, unless it gets another `name` or other rights. */
  force?: boolean;
  /** Seconds. */
  timeout?: number;
  signal?: AbortSignal;
  /** Told of an address that cannot be saved, and of each file that was set aside by a join that then failed. */
  onWarning?: (problem: PkError) => void;
}

export interface Joined {
  /** The inviter's name. */
  device: string;
  file: string;
  /** These two are set if this machine is enrolled. */
  name?: string;
  fingerprint?: string;
  /** Set if the file had the keys already. */
  hadKeys?: true;
  /** Set if this machine was that device already. */
  wasDevice?: true;
  /** The address that the file's `Connect` was changed to. */
  connect?: string;
  /** Where `force` has put the earlier file. */
  setAside?: string;
  /** Where the earlier device's file is now. */
  deviceSetAside?: string;
  /** The device that this machine was before. It is still in the group, since another machine may have its keys too. */
  earlier?: { name: string; fingerprint: string };
}

/** Seconds for the file's own address to answer, before the one that was given takes its place. */
const OLD_ADDRESS_TIME = 3;

const exists = (file: string): boolean => fs.lstatSync(file, { throwIfNoEntry: false }) !== undefined;

/** The file's keys, if there is a file and the relay at `address` knows its Psk. Any other file needs `force`. */
async function heldKeys(
  address: string,
  { file, force, timeout, signal }: JoinOptions,
): Promise<Config | undefined> {
  if (!exists(file)) return undefined;
  let config: Config | undefined;
  try {
    config = loadConfig(file);
    await checkIn(clientContext({ ...config, connect: address, timeout, file: undefined }), { signal });
  } catch (error) {
    // A retired Psk is denied, which shows that it is known.
    if (hasCode(error, 'config', 'handshake')) config = undefined;
    else if (!hasCode(error, 'denied')) throw error;
  }
  if (config ?? force) return config;
  throw new PkError(
    'config',
    `${file} already exists, with keys that this relay does not know, and is left alone`,
    {
      advice: 'Name another file with -config, or set it aside with -force',
    },
  );
}

/** This machine's record as a device of the group whose keys it holds, unless it knows that it was removed. */
function heldDevice(held: Config, force: boolean | undefined): DeviceRecord | undefined {
  let record: DeviceRecord | undefined;
  try {
    record = clientContext(held).identity.membership?.record;
  } catch (error) {
    // A damaged file is one reason to join again.
    if (!force || !hasCode(error, 'config')) throw error;
  }
  if (!record || record.removal) return undefined;
  if (force) return record;
  throw new PkError(
    'exists',
    `this machine is enrolled already, as ${nameIn(record, record.number) || 'a device'}`,
    {
      advice:
        'If the relay has moved, add -force, which saves its address. If this machine is a copy of another, add -force and -name with a new name, which makes it a device of its own',
    },
  );
}

function proofOf(
  { group, signSk }: DeviceRecord,
  candidate: Candidate,
  stays: boolean,
): NonNullable<Introduction['enrol']>['already'] {
  const signer = signingKey(signSk);
  const signature = signer.sign(alreadyStatement(group, candidate.publicKeys.signKey));
  return { signKey: signer.publicKey, signature, stays: stays || undefined };
}

/** The two files go together, so that `-config` with the new name still finds the device. */
export function setBothAside(file: string): string {
  const aside = freeName(file, '.old', [deviceFileOf('')]);
  if (exists(deviceFileOf(file))) setAside(deviceFileOf(file), undefined, deviceFileOf(aside));
  return setAside(file, undefined, aside);
}

const works = (context: GroupContext, signal: AbortSignal | undefined): Promise<boolean> =>
  checkIn(context, { signal }).then(
    () => true,
    () => (signal?.throwIfAborted(), false),
  );

/** Returns whether `Connect` was changed. Without `force`, an address that still works stays. */
async function saveAddress(held: Config, address: string, options: JoinOptions): Promise<boolean> {
  const { file, force, signal, onWarning } = options;
  try {
    if (parseEndpoint(held.connect || DEFAULT_CONNECT, 'Connect').text === address) return false;
    if (!force && (await works(clientContext({ ...held, timeout: OLD_ADDRESS_TIME }), signal))) return false;
  } catch (error) {
    if (!hasCode(error, 'config')) throw error;
  }
  try {
    saveConnect(file, address);
    return true;
  } catch (error) {
    const message = `${file} keeps its old address: ${describe(error)}. Set Connect = ${JSON.stringify(address)} in it`;
    onWarning?.(new PkError('config', message, { cause: error }));
    return false;
  }
}

/** A code works once, so whatever would stop the join is found before `askCode` is called. */
export async function joinGroup(
  address: string,
  askCode: () => Promise<string>,
  options: JoinOptions,
): Promise<Joined> {
  const { file, name, force, signal, onWarning } = options;
  if (name !== undefined) checkName(name);
  prepareConfigFile(file, true);
  const held = await heldKeys(address, options);
  const here = { connect: address, isConnectFixed: true, timeout: options.timeout };
  const heldKeyring = held && clientContext({ ...held, ...here, file: undefined }).identity.keys;
  const earlier = held && heldDevice({ ...held, ...here }, force);
  const earlierName = earlier && (nameIn(earlier, earlier.number) || undefined);
  const isRenamed = name !== undefined && name.normalize('NFC') !== earlierName;
  const { timeout } = transferLimits(options);
  const guest = {
    ...nodePlatform(address, timeout, held?.proxy),
    timeout,
    name: deviceName({ deviceName: name ?? earlierName ?? held?.deviceName })(),
  };
  const candidate = new Candidate(guest);
  const joined: Partial<Joined> = {};
  const deviceFile = deviceFileOf(file);
  const context = (): GroupContext => clientContext({ ...loadConfig(file), ...here });

  /**
   * The configuration file is written last, and a device file counts only beside its own group's. So a crash at any
   * moment leaves the machine as it was, or with its earlier files set aside, or wholly enrolled.
   */
  function commit(shared: SharedKeys): void {
    const text = clientFile(shared, {
      Connect: address,
      Channel: shared.channel || undefined,
      DeviceName: name,
      Direct: shared.direct,
      Discover: shared.discover,
    });
    // Keys that do not fit together must not push out a file that works.
    clientContext(parseConfig(text));
    withLock(deviceFile, () => {
      if (force && exists(file)) joined.setAside = setBothAside(file);
      prepareConfigFile(file);
      if (shared.roster) storeRecord(recordAt(candidate, shared.signPk, shared.roster));
      createConfigFile(file, text);
    });
  }

  function storeRecord(record: DeviceRecord): void {
    const aside = putRecord(deviceStore(deviceFile, exists(file) ? file : undefined), record);
    if (aside) joined.deviceSetAside = aside;
  }

  /** For a machine whose configuration file has the keys already. */
  async function enrol(group: Uint8Array, pin: NonNullable<SharedKeys['roster']>): Promise<void> {
    const stays = pin.number === earlier?.number ? earlier : undefined;
    if (stays) joined.wasDevice = true;
    else if (earlier)
      joined.earlier = {
        name: earlierName ?? '',
        fingerprint: fingerprintOf(signingKey(earlier.signSk).publicKey),
      };
    // After a fork, or on a relay with a new key, the same device starts again from what its inviter pins.
    if (stays && equal(stays.relay, pin.relay) && (await works(context(), signal))) return;
    withLock(deviceFile, () => storeRecord(recordAt(stays ?? candidate, group, pin)));
  }

  async function keep(shared: SharedKeys): Promise<void> {
    const { signPk, encryptSk, roster: pin } = shared;
    if (heldKeyring && equal(heldKeyring.verifier.bytes, signPk) && equal(heldKeyring.encryptSk, encryptSk)) {
      if (!pin)
        throw new PkError('denied', 'this machine has the keys already, and the inviter cannot enrol it', {
          advice: 'Invite from an enrolled device, with a pk and a relay that know of devices',
        });
      joined.hadKeys = true;
      await enrol(signPk, pin);
    } else commit(shared);
    const enrolled = context();
    await checkIn(enrolled, { signal });
    const { membership } = enrolled.identity;
    if (pin && membership?.record)
      Object.assign(joined, {
        name: membership.name,
        fingerprint: fingerprintOf(membership.publicKey(membership.record)),
      });
    // The earlier device may have been removed without this machine's knowing.
    if (
      membership?.record?.devices.some(
        ({ number, until }) => number === earlier?.number && until !== undefined,
      )
    )
      delete joined.earlier;
  }

  const { device } = await join(guest, await askCode(), keep, signal, {
    ...candidate.publicKeys,
    insists: isRenamed || undefined,
    group: force ? undefined : heldKeyring?.verifier.bytes,
    already: earlier && proofOf(earlier, candidate, !isRenamed),
  }).catch((error: unknown) => {
    for (const aside of [joined.setAside, joined.deviceSetAside])
      if (aside) onWarning?.(new PkError('exists', `the earlier keys are now in ${aside}`));
    throw error;
  });
  if (held && joined.hadKeys && (await saveAddress(held, address, options))) joined.connect = address;
  return { device, file, ...joined };
}
