// Makes this machine a full device by a recovery sheet.
import fs from 'node:fs';
import { checkIn } from '../../client/connection/report.js';
import { putRecord } from '../../client/devices/device-file.js';
import { checkName } from '../../client/devices/enrol.js';
import { timeOfChange } from '../../client/devices/exposure.js';
import { addBySheet } from '../../client/devices/recovery.js';
import { nameIn, rosterOf } from '../../client/devices/summary.js';
import { parseEndpoint } from '../../client/node/endpoint.js';
import { signingKey } from '../../crypto/primitives.js';
import { withLock } from '../../io/replace.js';
import { fingerprintOf } from '../../protocol/devices/entry.js';
import { hasCode, hasReason, PkError } from '../../protocol/errors.js';
import { decodeSheet } from '../../protocol/sealing/sheet.js';
import { clientContext } from '../config/client.js';
import { DEFAULT_CONNECT, type Config } from '../config/config.js';
import { deviceFileOf, deviceStore } from '../config/device-store.js';
import { loadConfig } from '../config/file.js';
import { parseConfig } from '../config/parse.js';
import { clientFile, createConfigFile, prepareConfigFile } from '../config/write.js';
import { setBothAside, type Joined } from './join.js';

export interface RecoverOptions {
  /** The configuration file to write. */
  file: string;
  /** The relay's address, if it has moved since the sheet was made. */
  address?: string;
  /** The relay's fingerprint, if it has a new key since then. */
  trust?: string;
  /** This machine's name in the group. By default the host name. */
  name?: string;
  /** Set aside a file that exists. */
  force?: boolean;
  /** Seconds. */
  timeout?: number;
  signal?: AbortSignal;
  /** Told of a wrong character in the sheet, and of a change of keys that was needed. */
  onWarning?: (problem: PkError) => void;
}

/** A sheet cannot tell whether the relay hides what came after its making. Its owner can, by these two. */
export interface Recovered extends Joined {
  /** The names of the group's devices. */
  devices: string[];
  /** When the keys were last changed, in Unix milliseconds. Absent if they never were. */
  changed?: number;
}

/** The relay's address, as this machine connects. */
export const addressForSheet = ({ connect }: Config): string =>
  parseEndpoint(connect || DEFAULT_CONNECT, 'Connect').text;

/** The usual advice names a configuration file, or another device, and this machine has neither. */
function advised(error: unknown): unknown {
  if (!(error instanceof PkError)) return error;
  const { code, message: said } = error;
  const saying = (advice: string, message = said): PkError =>
    new PkError(code, message, { cause: error, advice });
  if (hasReason(error, 'another-relay'))
    return saying(
      'If the relay was set up anew, take the fingerprint from its own log, and add `-trust FINGERPRINT`',
    );
  if (hasCode(error, 'unreachable', 'timeout', 'handshake') || hasReason(error, 'not-a-relay'))
    return saying('If the relay has moved, give its address: `pk join -recovery ADDR`');
  if (hasCode(error, 'revoked'))
    return saying(
      'Use a newer sheet, or `pk invite` on a device. If a thief did that, make a new group, as docs/lost-device.md shows',
      said.replace('this device', "the sheet's key"),
    );
  return error;
}

/** Whatever would stop the file from being written is found before `askSheet` is called. */
export async function recoverGroup(
  askSheet: () => Promise<string>,
  options: RecoverOptions,
): Promise<Recovered> {
  const { file, name, force, timeout, signal, trust, onWarning } = options;
  const exists = (): boolean => fs.lstatSync(file, { throwIfNoEntry: false }) !== undefined;
  if (name !== undefined) checkName(name);
  prepareConfigFile(file, true);
  if (exists() && !force)
    throw new PkError('config', `${file} already exists, and is left alone`, {
      advice: 'Name another file with -config, or set it aside with -force',
    });

  const { sheet, slip } = decodeSheet(await askSheet());
  if (slip) onWarning?.(new PkError('invalid', `in the sheet, ${slip}. Its checksum has put that right`));
  const settings = { Connect: options.address || sheet.address, Channel: sheet.channel || undefined };
  const text = clientFile(sheet, { ...settings, DeviceName: name, Direct: sheet.direct });
  const context = clientContext({ ...parseConfig(text), timeout });
  const own = { name: context.identity.name(), insists: name !== undefined };
  const { by, record } = await addBySheet(context, sheet, own, { signal, trust, onWarning }).catch(
    (error: unknown) => {
      throw advised(error);
    },
  );

  const joined: Joined = {
    device: by,
    file,
    fingerprint: fingerprintOf(signingKey(record.signSk).publicKey),
  };
  const deviceFile = deviceFileOf(file);
  // The configuration file is written last, since a device file counts only beside it.
  withLock(deviceFile, () => {
    if (force && exists()) joined.setAside = setBothAside(file);
    prepareConfigFile(file);
    const aside = putRecord(deviceStore(deviceFile), record);
    if (aside) joined.deviceSetAside = aside;
    createConfigFile(file, text);
  });
  const enrolled = clientContext({ ...loadConfig(file), timeout });
  await checkIn(enrolled, { signal }).catch((error: unknown) => {
    for (const aside of [joined.setAside, joined.deviceSetAside])
      if (aside) onWarning?.(new PkError('exists', `the earlier keys are now in ${aside}`));
    throw error;
  });
  const newest = enrolled.identity.membership?.record ?? record;
  const roster = await rosterOf(newest);
  const devices = roster.present.map(({ number }) => nameIn(newest, number));
  return { ...joined, name: enrolled.identity.name(), devices, changed: timeOfChange(roster, roster.epoch) };
}
