// Personalised BLAKE2b-256 at bulk speed. OpenSSL has no personalisation in Node, and libsodium's
// wrappers lack the incremental form, so this calls libsodium's WebAssembly module directly.
import { padParameter } from './blake2b.js';
import { clone, KiB, utf8 } from './bytes.js';
import { equal, KEY_SIZE, type Hash } from './primitives.js';

interface Sodium {
  HEAPU8: Uint8Array;
  _malloc(size: number): number;
  _crypto_generichash_blake2b_statebytes(): number;
  _crypto_generichash_blake2b_init_salt_personal(
    state: number,
    key: number,
    keyLength: number,
    size: number,
    salt: number,
    personal: number,
  ): number;
  _crypto_generichash_blake2b_update(
    state: number,
    input: number,
    lengthLow: number,
    lengthHigh: number,
  ): number;
  _crypto_generichash_blake2b_final(state: number, output: number, size: number): number;
  _crypto_generichash_blake2b_salt_personal(
    output: number,
    size: number,
    input: number,
    lengthLow: number,
    lengthHigh: number,
    key: number,
    keyLength: number,
    salt: number,
    personal: number,
  ): number;
}

export type CreateBulkHash = (personal: string) => Hash;

const DIGEST_SIZE = 32;
const WINDOW = 128 * KiB;
const STATE_ALIGNMENT = 64;

let loading: Promise<CreateBulkHash> | undefined;

/** Loading takes tens of milliseconds, so only streams pay for it. */
export function loadBulkBlake2b(): Promise<CreateBulkHash> {
  return (loading ??= load());
}

async function loadSodium(): Promise<Sodium> {
  const wrappers = (await import('libsodium-wrappers-sumo')).default;
  await wrappers.ready;
  return (wrappers as unknown as { libsodium: Sodium }).libsodium;
}

async function load(): Promise<CreateBulkHash> {
  const sodium = await loadSodium();

  // All hashes share one state and one window on the WebAssembly heap. Each keeps its own state
  // in JavaScript between calls, so an abandoned hash leaves nothing to free.
  const stateSize = sodium._crypto_generichash_blake2b_statebytes();
  const state = Math.ceil(sodium._malloc(stateSize + STATE_ALIGNMENT) / STATE_ALIGNMENT) * STATE_ALIGNMENT;
  const window = sodium._malloc(WINDOW);
  const heap = (start: number, length: number): Uint8Array => sodium.HEAPU8.subarray(start, start + length);

  return (personal) => {
    sodium.HEAPU8.set(padParameter(utf8(personal)), window);
    sodium._crypto_generichash_blake2b_init_salt_personal(state, 0, 0, DIGEST_SIZE, 0, window);
    const saved = clone(heap(state, stateSize));
    return {
      update(bytes) {
        sodium.HEAPU8.set(saved, state);
        for (let offset = 0; offset < bytes.length; offset += WINDOW) {
          const slice = bytes.subarray(offset, offset + WINDOW);
          sodium.HEAPU8.set(slice, window);
          sodium._crypto_generichash_blake2b_update(state, window, slice.length, 0);
        }
        saved.set(heap(state, stateSize));
      },
      digest() {
        sodium.HEAPU8.set(saved, state);
        sodium._crypto_generichash_blake2b_final(state, window, DIGEST_SIZE);
        return clone(heap(window, DIGEST_SIZE));
      },
    };
  };
}

/** For a `message` of up to 128 bytes: gives a test of whether a key made `digest`. It holds until the next call. */
export type KeySearch = (known: {
  personal: string;
  salt: Uint8Array;
  message: Uint8Array;
  digest: Uint8Array;
}) => (key: Uint8Array) => boolean;

let loadingSearch: Promise<KeySearch> | undefined;

export function loadKeySearch(): Promise<KeySearch> {
  return (loadingSearch ??= loadSodium().then((sodium) => {
    const [personalAt, saltAt, keyAt, digestAt, messageAt] = [16, 16, KEY_SIZE, DIGEST_SIZE, 128].map(
      (size) => sodium._malloc(size),
    ) as [number, number, number, number, number];
    return ({ personal, salt, message, digest }) => {
      const heap = sodium.HEAPU8;
      const result = heap.subarray(digestAt, digestAt + DIGEST_SIZE);
      heap.set(padParameter(utf8(personal)), personalAt);
      heap.set(padParameter(salt), saltAt);
      heap.set(message, messageAt);
      return (key) => {
        heap.set(key, keyAt);
        sodium._crypto_generichash_blake2b_salt_personal(
          digestAt,
          DIGEST_SIZE,
          messageAt,
          message.length,
          0,
          keyAt,
          KEY_SIZE,
          saltAt,
          personalAt,
        );
        return equal(result, digest);
      };
    };
  }));
}
