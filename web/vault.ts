// Seals what the page stores. A device's record is written synchronously, which WebCrypto cannot do,
// so the key that the browser will not export wraps a second one, and that does the sealing.
import { createStore, get, update } from 'idb-keyval';
import { fromHex, toHex, utf8 } from '../crypto/bytes.js';
import { KEY_SIZE, randomBytes } from '../crypto/primitives.js';
import { untilAborted } from '../protocol/abort.js';
import { PkError } from '../protocol/errors.js';
import { box, unbox } from '../protocol/sealing/box.js';
import { SECOND } from '../protocol/units.js';

/** Format 2 is this and a box in hex. Format 1 is the text itself. */
const PREFIX = 'sealed/2 ';
const OPENING_TIME = 10 * SECOND;

interface Wrapped {
  key: CryptoKey;
  iv: Uint8Array<ArrayBuffer>;
  wrapped: ArrayBuffer;
}

async function newWrapped(): Promise<Wrapped> {
  const key = await crypto.subtle.generateKey({ name: 'AES-GCM', length: 256 }, false, [
    'encrypt',
    'decrypt',
  ]);
  const iv = new Uint8Array(randomBytes(12));
  const secret = new Uint8Array(randomBytes(KEY_SIZE));
  return { key, iv, wrapped: await crypto.subtle.encrypt({ name: 'AES-GCM', iv }, key, secret) };
}

/** The key is always one that has been read back from the database. Of two tabs that make one, the first wins. */
async function sealingKey(): Promise<Uint8Array | undefined> {
  const store = createStore('pk', 'keys');
  // The keys are about to depend on this write, so it must survive a power cut.
  const durably: typeof store = (mode, use) =>
    store('readonly', ({ name, transaction }) =>
      use(transaction.db.transaction(name, mode, { durability: 'strict' }).objectStore(name)),
    );
  if (!(await get('sealing', store))) {
    const made = await newWrapped();
    await update<Wrapped>('sealing', (held) => held ?? made, durably);
  }
  const held = await get<Wrapped>('sealing', store);
  return (
    held &&
    new Uint8Array(await crypto.subtle.decrypt({ name: 'AES-GCM', iv: held.iv }, held.key, held.wrapped))
  );
}

const key = isSecureContext
  ? await untilAborted(sealingKey(), AbortSignal.timeout(OPENING_TIME)).catch(() => undefined)
  : undefined;

export const needsSealing = (stored: string): boolean => key !== undefined && !stored.startsWith(PREFIX);

/** The text stays as it is where the browser offers no key. */
export const seal = (text: string): string =>
  key ? PREFIX + toHex(box(key, utf8(text), randomBytes)) : text;

export function unseal(stored: string): string {
  if (!stored.startsWith(PREFIX)) return stored;
  const opened = key && unbox(key, fromHex(stored.slice(PREFIX.length)));
  if (!opened)
    throw new PkError('config', 'this browser cannot open the keys that it stored. Reload, or join again');
  return new TextDecoder().decode(opened);
}
