// This browser's keys: where they are kept, and the client that they make.
import * as v from 'valibot';
import { DEFAULTS, type Context } from '../client/context.js';
import { memoryStore, type DeviceStore } from '../client/devices/device-file.js';
import { Membership, type Lender } from '../client/devices/membership.js';
import { keyringOf } from '../client/pairing/shared-keys.js';
import { fromHex, toHex, utf8 } from '../crypto/bytes.js';
import { connectionClosed, PkError } from '../protocol/errors.js';
import {
  checkFields,
  decodeObject,
  encodeJson,
  hex,
  integer,
  type Shape,
} from '../protocol/extended/json.js';
import { SHARED_KEYS } from '../protocol/sealing/pairing.js';
import { surroundings } from './surroundings.js';
import { needsSealing, seal, unseal } from './vault.js';

/** `device` is this one's name. `record` is its device file. `bridge` and `ttl` come only from `pk ui`. */
const IDENTITY = {
  ...SHARED_KEYS,
  bridge: v.optional(hex(16)),
  ttl: v.optional(integer(1)),
  record: v.optional(v.string()),
  inviter: v.optional(v.string()),
};

export type Identity = Shape<typeof IDENTITY>;

/** The path keeps two relays under one host apart. */
const STORAGE_KEY = `pk/1 ${new URL('.', location.href).pathname}`;

export function parseIdentity(text: string): Identity {
  return checkFields(IDENTITY, decodeObject(utf8(text), 'the stored keys'), 'the stored keys');
}

/** All that the page of pk ui stores. Whatever takes its port next can read the storage. */
const BRIDGED = 'pk ui';

const storedText = (): string | null =>
  sessionStorage.getItem(STORAGE_KEY) ?? localStorage.getItem(STORAGE_KEY);

function storedIdentity(): Identity | undefined {
  const text = storedText();
  if (text === BRIDGED)
    throw new PkError(
      'code',
      'the page of pk ui keeps no keys over a reload. Run pk ui again for a new link',
    );
  return text === null ? undefined : parseIdentity(unseal(text));
}

/** In one step, so that a storage that is full, or a browser that stops, keeps what it has. */
function store(storage: Storage, identity: Identity): void {
  storage.setItem(
    STORAGE_KEY,
    identity.bridge ? BRIDGED : seal(new TextDecoder().decode(encodeJson(identity))),
  );
}

/** Seals keys that are stored as they are. If that fails they still work, and the next visit tries again. */
function carryOver(): void {
  for (const name of ['sessionStorage', 'localStorage'] as const) {
    try {
      const text = window[name].getItem(STORAGE_KEY);
      if (text !== null && needsSealing(text)) store(window[name], parseIdentity(text));
    } catch {
      continue;
    }
  }
}
carryOver();

export function loadIdentity(): { identity: Identity; isRemembered: boolean } | undefined {
  try {
    const identity = storedIdentity();
    return identity && { identity, isRemembered: localStorage.getItem(STORAGE_KEY) !== null };
  } catch {
    return undefined;
  }
}

/** The error, if something is stored that gives no keys. */
export function whyNoIdentity(): unknown {
  try {
    return void storedIdentity();
  } catch (error) {
    return error;
  }
}

export function forgetIdentity(): void {
  for (const storage of [sessionStorage, localStorage]) storage.removeItem(STORAGE_KEY);
}

export function saveIdentity(identity: Identity, isRemembered: boolean): void {
  store(isRemembered ? localStorage : sessionStorage, identity);
  (isRemembered ? sessionStorage : localStorage).removeItem(STORAGE_KEY);
}

/** The device's record, inside whichever identity is stored. */
const recordStore: DeviceStore = {
  name: "this browser's record",
  read: () => loadIdentity()?.identity.record,
  write(record) {
    const storage = sessionStorage.getItem(STORAGE_KEY) === null ? localStorage : sessionStorage;
    const stored = loadIdentity()?.identity;
    if (stored) store(storage, { ...stored, record });
  },
  setAside: () => void forgetIdentity(),
};

/** `pk ui` keeps its device's keys, and signs for the page. */
const lenderAt =
  (bridge: string): Lender =>
  async ([label, ...fields]) => {
    const response = await fetch('sign', {
      method: 'POST',
      headers: { 'x-pk-token': bridge },
      body: JSON.stringify({ label, fields: fields.map(toHex) }),
      // The page's own policy of no referrer would also blank the Origin, which pk ui checks.
      referrerPolicy: 'same-origin',
    }).catch(() => Promise.reject(connectionClosed()));
    const text = await response.text();
    if (!response.ok) throw new PkError('revoked', text.trim());
    return fromHex(text);
  };

export function contextOf(identity: Identity, isStored = !identity.bridge): Context {
  const keys = keyringOf(identity);
  const membership = new Membership(
    isStored ? recordStore : memoryStore("this page's record", identity.record),
    keys,
    identity.bridge === undefined ? undefined : lenderAt(identity.bridge),
  );
  return {
    ...surroundings(identity.device, identity.bridge),
    keys,
    membership,
    device: () => membership.name ?? identity.device,
    ttl: identity.ttl ?? DEFAULTS.ttl,
  };
}
