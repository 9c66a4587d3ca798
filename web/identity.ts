// This browser's keys: where they are kept, and the client that they make.
import * as v from 'valibot';
import { DEFAULTS, type Context } from '../client/context.js';
import { memoryStore, type DeviceStore } from '../client/devices/device-file.js';
import { Membership } from '../client/devices/membership.js';
import { keyringOf } from '../client/gift.js';
import { utf8 } from '../crypto/bytes.js';
import {
  checkFields,
  decodeObject,
  encodeJson,
  hex,
  integer,
  type Shape,
} from '../protocol/extended/json.js';
import { GIFT } from '../protocol/sealing/pairing.js';
import { surroundings } from './surroundings.js';

/** `device` is this one's name. `record` is its device file. `bridge` and `ttl` come only from `pk ui`. */
const IDENTITY = {
  ...GIFT,
  bridge: v.optional(hex(16)),
  ttl: v.optional(integer(1)),
  record: v.optional(v.string()),
};

export type Identity = Shape<typeof IDENTITY>;

/** The number is the format's version. The path keeps two relays under one host apart. */
const STORAGE_KEY = `pk/1 ${new URL('.', location.href).pathname}`;

export function parseIdentity(text: string): Identity {
  return checkFields(IDENTITY, decodeObject(utf8(text), 'the stored keys'), 'the stored keys');
}

export function loadIdentity(): { identity: Identity; isRemembered: boolean } | undefined {
  try {
    const remembered = localStorage.getItem(STORAGE_KEY);
    const text = sessionStorage.getItem(STORAGE_KEY) ?? remembered;
    return text === null ? undefined : { identity: parseIdentity(text), isRemembered: remembered !== null };
  } catch {
    return undefined;
  }
}

export function forgetIdentity(): void {
  for (const storage of [sessionStorage, localStorage]) storage.removeItem(STORAGE_KEY);
}

export function saveIdentity(identity: Identity, isRemembered: boolean): void {
  forgetIdentity();
  // The record from pk ui is its machine's own, and stays in memory.
  const kept = { ...identity, record: identity.bridge ? undefined : identity.record };
  (isRemembered ? localStorage : sessionStorage).setItem(
    STORAGE_KEY,
    new TextDecoder().decode(encodeJson(kept)),
  );
}

/** The device's record, inside whichever identity is stored. */
const recordStore: DeviceStore = {
  name: "this browser's record",
  read: () => loadIdentity()?.identity.record,
  write(record) {
    const storage = sessionStorage.getItem(STORAGE_KEY) === null ? localStorage : sessionStorage;
    const stored = loadIdentity()?.identity;
    // In one step, so that a storage that is full keeps what it has.
    if (stored) storage.setItem(STORAGE_KEY, new TextDecoder().decode(encodeJson({ ...stored, record })));
  },
  remove: forgetIdentity,
};

export function contextOf(identity: Identity): Context {
  const keys = keyringOf(identity);
  const membership = new Membership(
    identity.bridge ? memoryStore('the record from pk ui', identity.record) : recordStore,
    keys,
  );
  return {
    ...surroundings(identity.device, identity.bridge),
    keys,
    membership,
    device: () => membership.name ?? identity.device,
    ttl: identity.ttl ?? DEFAULTS.ttl,
  };
}
