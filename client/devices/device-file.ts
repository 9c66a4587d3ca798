// What a device keeps of its own: two lines of text. The first is all that a copy or a paste needs, and the second is the roster.
import * as v from 'valibot';
import { fromHex, utf8 } from '../../crypto/bytes.js';
import { PkError } from '../../protocol/errors.js';
import {
  bytes,
  checkFields,
  decodeObject,
  encodeJson,
  flag,
  hex,
  integer,
  text,
  type Shape,
} from '../../protocol/extended/json.js';
import { LAST_TIME } from '../../protocol/units.js';

const VERSION = 1;

/** A function, so that a machine with no record builds none of it. The lists hold hex, which is decoded only where it is used. */
const SCHEMAS = {
  record: () => ({
    group: bytes(32),
    signSk: bytes(32),
    boxSk: bytes(32),
    number: integer(),
    /** The pinned head of the roster, and the pinned key of the relay. */
    length: integer(1),
    head: bytes(32),
    epoch: integer(),
    relay: bytes(32),
    /** The relay must prove that key. Only a device that an older pk enrolled lacks this, until it first sees the proof. */
    pinned: flag,
    // The rest follows from the roster, and is empty until that has been fetched.
    full: flag,
    removal: v.optional(v.object({ by: text(128), time: integer(0, LAST_TIME), hasLeft: v.boolean() })),
    devices: v.array(
      v.object({ number: v.number(), name: v.string(), key: hex(32), until: v.optional(v.number()) }),
    ),
    /** From epoch 1 on. */
    epochs: v.array(v.object({ signPk: hex(32), encryptSk: v.optional(hex(32)) })),
    groupSignSk: v.optional(bytes(32)),
    /** Those of the newest change, joined and in hex, for a relay that loses them. */
    capsules: v.optional(v.string()),
  }),
} satisfies Record<string, () => v.ObjectEntries>;

export interface DeviceRecord extends Shape<ReturnType<typeof SCHEMAS.record>> {
  /** The entries, joined and in hex. */
  roster: string;
}

/** Where the text is kept. */
export interface DeviceStore {
  /** For messages. */
  readonly name: string;
  read(): string | undefined;
  /** Whether it is known beforehand that there is nowhere to write. */
  lacksPlace?(): boolean;
  /** Durably and atomically. It is for more of the same device's record: any other goes by `putRecord`. */
  write(text: string): void;
  /** Leaves the store empty. Returns where its text is now, if it had one and that is a file. */
  setAside(): string | undefined;
  /** Runs `change` while no other process changes the store. */
  exclusively?<Result>(change: () => Result): Result;
}

export function encodeRecord({ roster, ...summary }: DeviceRecord): string {
  return `${new TextDecoder().decode(encodeJson({ version: VERSION, ...summary }))}\n${roster}\n`;
}

export function decodeRecord(text: string, name: string): DeviceRecord {
  const end = text.indexOf('\n');
  const advice =
    'Put it back from a backup. Or run `pk invite` on a device and `pk join -force` here, which sets it aside';
  let isNewer = false;
  try {
    const value = decodeObject(utf8(text.slice(0, end)), name);
    isNewer = Number(value.version) > VERSION;
    if (value.version === VERSION)
      return { ...checkFields(SCHEMAS.record(), value, name), roster: text.slice(end + 1).trim() };
  } catch {
    // Reported below. The parser's own message could quote a key.
  }
  throw isNewer
    ? new PkError('config', `${name} is from a newer pk. Upgrade pk`)
    : new PkError('config', `${name} is damaged`, { advice });
}

/** Stores a new device's record. Whatever was there may be the only copy of its keys: returns where that is now. */
export function putRecord(store: DeviceStore, record: DeviceRecord): string | undefined {
  const aside = store.setAside();
  store.write(encodeRecord(record));
  return aside;
}

/** Whether the device deals only with a relay that proves the pinned key. */
export const needsProof = ({ pinned, epoch }: DeviceRecord): boolean => pinned === true || epoch > 0;

/** The device's own key, as the roster has it. It is empty until that has been fetched. */
export const publicKeyIn = ({ devices, number }: DeviceRecord): Uint8Array =>
  fromHex(devices.find((each) => each.number === number)?.key ?? '');

export function memoryStore(name: string, initial?: string): DeviceStore {
  let held = initial;
  return { name, read: () => held, write: (text) => void (held = text), setAside: () => (held = undefined) };
}
