// This browser's keys: where they are kept, and the client that they make.
import * as v from 'valibot';
import { DEFAULTS } from '../client/context.js';
import { memoryStore, type DeviceStore } from '../client/devices/device-file.js';
import { deviceIdentity, type GroupContext } from '../client/devices/identity.js';
import { Membership, type Lender } from '../client/devices/membership.js';
import { keyringOf } from '../client/devices/shared-keys.js';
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
const CREDENTIALS = {
  ...SHARED_KEYS,
  bridge: v.optional(hex(16)),
  ttl: v.optional(integer(1)),
  record: v.optional(v.string()),
  inviter: v.optional(v.string()),
};

export type Credentials = Shape<typeof CREDENTIALS>;

/** The path keeps two relays under one host apart. */
const STORAGE_KEY = `pk/1 ${new URL('.', location.href).pathname}`;

export function parseCredentials(text: string): Credentials {
  return checkFields(CREDENTIALS, decodeObject(utf8(text), 'the stored keys'), 'the stored keys');
}

/** All that the page of pk ui stores. Whatever takes its port next can read the storage. */
const BRIDGED = 'pk ui';

const storedText = (): string | null =>
  sessionStorage.getItem(STORAGE_KEY) ?? localStorage.getItem(STORAGE_KEY);

function storedCredentials(): Credentials | undefined {
  const text = storedText();
  if (text === BRIDGED)
    throw new PkError(
      'code',
      'the page of pk ui keeps no keys over a reload. Run pk ui again for a new link',
    );
  return text === null ? undefined : parseCredentials(unseal(text));
}

/** In one step, so that a storage that is full, or a browser that stops, keeps what it has. */
function store(storage: Storage, identity: Credentials): void {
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
      if (text !== null && needsSealing(text)) store(window[name], parseCredentials(text));
    } catch {
      continue;
    }
  }
}
carryOver();

export function loadCredentials(): { identity: Credentials; isRemembered: boolean } | undefined {
  try {
    const identity = storedCredentials();
    return identity && { identity, isRemembered: localStorage.getItem(STORAGE_KEY) !== null };
  } catch {
    return undefined;
  }
}

/** The error, if something is stored that gives no keys. */
export function whyNoCredentials(): unknown {
  try {
    return void storedCredentials();
  } catch (error) {
    return error;
  }
}

export function forgetCredentials(): void {
  for (const storage of [sessionStorage, localStorage]) storage.removeItem(STORAGE_KEY);
}

export function saveCredentials(identity: Credentials, isRemembered: boolean): void {
  store(isRemembered ? localStorage : sessionStorage, identity);
  (isRemembered ? sessionStorage : localStorage).removeItem(STORAGE_KEY);
}

/** The device's record, inside whichever identity is stored. */
const recordStore: DeviceStore = {
  name: "this browser's record",
  read: () => loadCredentials()?.identity.record,
  write(record) {
    const storage = sessionStorage.getItem(STORAGE_KEY) === null ? localStorage : sessionStorage;
    const stored = loadCredentials()?.identity;
    if (stored) store(storage, { ...stored, record });
  },
  setAside: () => (forgetCredentials(), undefined),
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

export function contextOf(identity: Credentials, isStored = !identity.bridge): GroupContext {
  const keys = keyringOf(identity);
  const membership = new Membership(
    isStored ? recordStore : memoryStore("this page's record", identity.record),
    keys,
    identity.bridge === undefined ? undefined : lenderAt(identity.bridge),
  );
  return {
    ...surroundings(identity.bridge),
    identity: deviceIdentity(membership, () => identity.device),
    ttl: identity.ttl ?? DEFAULTS.ttl,
  };
}
