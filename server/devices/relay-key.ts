// The key by which devices know this relay. It is made when a roster first needs it.
import fs from 'node:fs';
import { fromHex, toHex } from '../../crypto/bytes.js';
import { KEY_SIZE, randomBytes, signingKey, type SigningKey } from '../../crypto/primitives.js';
import { fingerprintOf } from '../../protocol/devices/entry.js';
import type { Log } from '../log.js';
import type { Records } from '../store/records.js';

const RECORD = 'relay-key';

interface KeyRecord {
  seed: string;
}

function readSpare(file: string | undefined): string | undefined {
  try {
    return file && /^pk relay key 1\n([\da-f]{64})\n$/.exec(fs.readFileSync(file, 'utf8'))?.[1];
  } catch {
    return undefined;
  }
}

function writeSpare(file: string, seed: string): void {
  try {
    fs.writeFileSync(file, `pk relay key 1\n${seed}\n`, { flag: 'wx', mode: 0o600, flush: true });
  } catch {
    // There is one already, or the relay may write only to its store.
  }
}

export class RelayKey {
  readonly #records: Records;
  readonly #spareFile: string | undefined;
  readonly #log: Log;
  #key: SigningKey | undefined;

  /** With a copy in `spareFile`, a relay that loses its store is still the one that devices have pinned. */
  constructor(records: Records, spareFile: string | undefined, log: Log) {
    this.#records = records;
    this.#spareFile = spareFile;
    this.#log = log;
  }

  async get(): Promise<SigningKey> {
    const own = this.#key && toHex(this.#key.seed);
    const { seed } = (this.#records.peek(RECORD) ??
      (await this.#records.create(RECORD, {
        seed: own ?? readSpare(this.#spareFile) ?? toHex(randomBytes(KEY_SIZE)),
      }))) as KeyRecord;
    if (this.#key && seed === toHex(this.#key.seed)) return this.#key;
    this.#key = signingKey(fromHex(seed));
    if (this.#spareFile) writeSpare(this.#spareFile, seed);
    this.#log({ event: 'key', message: `devices know this relay as ${fingerprintOf(this.#key.publicKey)}` });
    return this.#key;
  }
}
