import type { VerifyingKey } from '../crypto/primitives.js';
import { untilAborted } from '../protocol/abort.js';
import type { Connection } from '../protocol/connection.js';
import { Reader } from '../protocol/reader.js';
import type { StreamHub } from './hub.js';
import type { RelayLimits } from './limits.js';
import type { ClipStore } from './store.js';

/** What an authenticated client is served from. */
export interface Services {
  verifier: VerifyingKey;
  store: ClipStore;
  hub: StreamHub;
  limits: RelayLimits;
}

/** The relay's end of one connection. */
export class Peer {
  readonly connection: Connection;
  readonly reader: Reader;
  readonly address: string;
  /** True while nothing would be lost by closing: before the request, and during a wait. */
  idle = true;
  readonly #failed = new AbortController();

  constructor(connection: Connection, address: string) {
    this.connection = connection;
    this.reader = new Reader(connection.read);
    this.address = address;
  }

  /** Aborts when the exchange cannot go on. */
  get signal(): AbortSignal {
    return this.#failed.signal;
  }

  /** Ends the exchange, and leaves the connection open for the reason to be sent. */
  readonly fail = (reason: Error): void => {
    this.#failed.abort(reason);
  };

  readonly close = (reason: Error): void => {
    this.fail(reason);
    this.connection.close(reason);
  };

  /** Waits for something that may take for ever. */
  async waitFor<Value>(event: Promise<Value>): Promise<Value> {
    this.idle = true;
    try {
      return await untilAborted(event, this.signal);
    } finally {
      this.idle = false;
    }
  }
}
