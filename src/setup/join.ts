// Makes this machine one of a group: the pairing, and the files that come of it.
import fs from 'node:fs';
import { checkIn } from '../../client/connection/report.js';
import type { Context } from '../../client/context.js';
import { leave } from '../../client/devices/change.js';
import { encodeRecord, memoryStore } from '../../client/devices/device-file.js';
import { Candidate, checkName } from '../../client/devices/enrol.js';
import { Membership } from '../../client/devices/membership.js';
import { nodePlatform } from '../../client/node/platform.js';
import { join } from '../../client/pairing/pairing.js';
import { equal } from '../../crypto/primitives.js';
import { fingerprintOf } from '../../protocol/devices/entry.js';
import { successorStatement } from '../../protocol/devices/exchange.js';
import { hasCode, PkError } from '../../protocol/errors.js';
import type { SharedKeys, Introduction } from '../../protocol/sealing/pairing.js';
import { clientContext, deviceName } from '../config/client.js';
import type { Config } from '../config/config.js';
import { deviceFileOf, deviceStore } from '../config/device-store.js';
import { loadConfig } from '../config/file.js';
import { parseConfig } from '../config/parse.js';
import { transferLimits } from '../config/values.js';
import { clientFile, createConfigFile, prepareConfigFile } from '../config/write.js';

export interface JoinOptions {
  /** The configuration file to write. One that holds this group's keys is left as it is, and the machine is only enrolled. */
  file: string;
  /** This machine's name in the group. By default the file's `DeviceName`, else the host name. */
  name?: string;
  /** Enrol afresh, and set aside a file that holds other keys. */
  force?: boolean;
  /** Seconds. */
  timeout?: number;
  signal?: AbortSignal;
}

export interface Joined {
  /** The inviter's name. */
  device: string;
  file: string;
  /** These two are set if this machine was enrolled. */
  name?: string;
  fingerprint?: string;
  /** Set if the file had the keys already. */
  hadKeys?: true;
  /** Where `force` has put the earlier file. */
  setAside?: string;
}

/** The file's keys, if there is a file and the relay at `address` knows its Psk. Any other file needs `force`. */
async function heldKeys(
  address: string,
  { file, force, timeout, signal }: JoinOptions,
): Promise<Config | undefined> {
  if (!fs.lstatSync(file, { throwIfNoEntry: false })) return undefined;
  let config: Config | undefined;
  try {
    config = { ...loadConfig(file), connect: address, timeout };
    await checkIn(clientContext({ ...config, file: undefined }), { signal });
  } catch (error) {
    // A retired Psk is denied, which shows that it is known.
    if (hasCode(error, 'config', 'handshake')) config = undefined;
    else if (!hasCode(error, 'denied')) throw error;
  }
  if (force) return config;
  if (!config)
    throw new PkError(
      'config',
      `${file} already exists, with keys that this relay does not know, and is left alone`,
      { advice: 'Name another file with -config, or set it aside with -force' },
    );
  const { record } = clientContext(config).membership ?? {};
  if (record && !record.removal)
    throw new PkError('exists', 'this machine is enrolled already', {
      advice: 'With -force it is enrolled afresh, as another device',
    });
  return config;
}

/** This machine as the device that it still is, if it is one. It keeps that key in memory once the file is replaced. */
function earlierDevice(held: Config): Context | undefined {
  const context = clientContext({ ...held, file: undefined });
  try {
    const text = deviceStore(deviceFileOf(held.file ?? '')).read();
    const membership = new Membership(memoryStore('the earlier device', text), context.keys);
    return membership.record && !membership.record.removal ? { ...context, membership } : undefined;
  } catch (error) {
    // A damaged file is one reason to join afresh.
    if (hasCode(error, 'config')) return undefined;
    throw error;
  }
}

function proofOf(
  { membership }: Context,
  signKey: Uint8Array,
): NonNullable<Introduction['enrol']>['earlier'] {
  const record = membership?.record;
  if (!record) return undefined;
  const signer = membership.signer(record);
  return { signKey: signer.publicKey, signature: signer.sign(successorStatement(record.group, signKey)) };
}

/** Nothing is deleted: those keys may be the only copy. */
function setAside(file: string): string {
  let aside = `${file}.old`;
  for (let count = 2; fs.lstatSync(aside, { throwIfNoEntry: false }); count++) aside = `${file}.old${count}`;
  if (fs.existsSync(deviceFileOf(file))) fs.renameSync(deviceFileOf(file), deviceFileOf(aside));
  fs.renameSync(file, aside);
  return aside;
}

/** A code works once, so whatever would stop the join is found before `askCode` is called. */
export async function joinGroup(
  address: string,
  askCode: () => Promise<string>,
  options: JoinOptions,
): Promise<Joined> {
  const { file, name, force, signal } = options;
  if (name !== undefined) checkName(name);
  prepareConfigFile(file, true);
  const held = await heldKeys(address, options);
  const { timeout } = transferLimits(options);
  const earlier = held && earlierDevice(held);
  const dialer = {
    ...nodePlatform(address, timeout, held?.proxy),
    timeout,
    device: deviceName({ deviceName: name ?? earlier?.membership?.name ?? held?.deviceName }),
  };
  const heldContext = held && clientContext({ ...held, file: undefined });
  const candidate = new Candidate(dialer);
  const joined: Partial<Joined> = {};

  async function contextFor(shared: SharedKeys): Promise<Context> {
    if (
      held &&
      heldContext &&
      equal(heldContext.keys.verifier.bytes, shared.signPk) &&
      equal(heldContext.keys.encryptSk, shared.encryptSk)
    ) {
      if (!shared.roster)
        throw new PkError('denied', 'this machine has the keys already, and the inviter cannot enrol it', {
          advice: 'Invite from an enrolled device, with a pk and a relay that know of devices',
        });
      joined.hadKeys = true;
      return heldContext;
    }
    const text = clientFile(shared, {
      Connect: address,
      Channel: shared.channel || undefined,
      DeviceName: name,
      Direct: shared.direct,
    });
    const context = clientContext({ ...parseConfig(text), timeout: options.timeout });
    if (force && fs.lstatSync(file, { throwIfNoEntry: false })) joined.setAside = setAside(file);
    await createConfigFile(file, text);
    return context;
  }

  async function keep(shared: SharedKeys): Promise<void> {
    const context = await contextFor(shared);
    if (shared.roster) {
      const store = deviceStore(deviceFileOf(file), file);
      store.write(encodeRecord(candidate.recordIn(shared.signPk, shared.roster)));
      context.membership = new Membership(store, context.keys);
    }
    await checkIn(context, { signal });
    if (!shared.roster) return;
    if (earlier && joined.hadKeys) {
      // If that fails, as after a fork, the earlier entry stays. `pk revoke NAME` then removes both.
      await leave(earlier, { signal }).catch(() => undefined);
      await checkIn(context, { signal });
    }
    Object.assign(joined, {
      name: context.membership?.name,
      fingerprint: fingerprintOf(candidate.publicKeys.signKey),
    });
  }

  const enrol = {
    ...candidate.publicKeys,
    insists: name !== undefined || undefined,
    group: force ? undefined : heldContext?.keys.verifier.bytes,
    earlier: earlier && proofOf(earlier, candidate.publicKeys.signKey),
  };
  const { device } = await join(dialer, await askCode(), keep, signal, enrol);
  return { device, file, ...joined };
}
