// Takes a connection from its first byte to its close: admission, handshake, then one protocol or the other.
import { Deadline } from '../io/deadline.js';
import type { Connection } from '../protocol/connection.js';
import { describe, hasCode, PkError } from '../protocol/errors.js';
import { EXTENDED_OPCODE } from '../protocol/extended/session.js';
import {
  encodeGreeting,
  hello,
  readGreeting,
  sameGreeting,
  welcome,
  type Greeting,
  type Handshake,
} from '../protocol/piknik/handshake.js';
import { formatDuration } from '../protocol/units.js';
import { Admission } from './admission.js';
import { openSession } from './extended/requests.js';
import { ThrottledLog, type Log } from './log.js';
import { Peer, type Services } from './peer.js';
import { readPiknikRequest } from './piknik-exchanges.js';

export interface DispatchOptions {
  psk: Uint8Array;
  services: Services;
  /** Makes the handshake's `r2`. */
  challenge: (psk: Uint8Array, hello: Greeting) => Uint8Array;
  log: Log;
}

/** A connection that is still in some other protocol's handshake. */
export interface Waiting {
  accept(connection: Connection): void;
  /** Closes it, unless it has been accepted. */
  dismiss(): void;
  /** It has closed. */
  leave(): void;
}

export class Dispatcher {
  readonly admission: Admission;
  readonly #options: DispatchOptions;
  readonly #failures: ThrottledLog;
  readonly #serving = new Map<Peer, Promise<void>>();
  #stopping = false;

  constructor(options: DispatchOptions) {
    this.#options = options;
    this.admission = new Admission(options.services.limits);
    this.#failures = new ThrottledLog(options.log);
  }

  /** Owns `connection` from here on. Nothing that happens on it escapes as an exception. */
  accept(connection: Connection, address: string, timeSpent = 0): void {
    const peer = new Peer(connection, address);
    this.admission.arrive(peer);
    const served = this.#serve(peer, timeSpent)
      .catch((error: unknown) => {
        peer.fail(error);
        this.#report(peer, peer.signal.reason);
      })
      .finally(async () => {
        peer.fail(new PkError('connection-lost', 'the connection was closed'));
        // The place is free as soon as the exchange is over, though the last message may still be on its way.
        this.admission.clients.delete(peer);
        await peer.closed;
        this.admission.leave(peer);
        this.#serving.delete(peer);
      });
    this.#serving.set(peer, served);
  }

  /** Counts a connection as a stranger, under the handshake's deadline, before it can be accepted. */
  expect(address: string, close: () => void): Waiting {
    const visitor = { address, close };
    const arrival = performance.now();
    const deadline = new Deadline(close, this.#options.services.limits.timeout).start();
    const leave = (): void => {
      deadline.stop();
      this.admission.leave(visitor);
    };
    this.admission.arrive(visitor);
    return {
      leave,
      dismiss: () => this.admission.strangers.has(visitor) && close(),
      accept: (connection) => {
        leave();
        this.accept(connection, address, performance.now() - arrival);
      },
    };
  }

  /** Closes idle connections at once, and the rest when they finish or the grace runs out. */
  async stop(): Promise<void> {
    this.#stopping = true;
    const reason = new PkError('connection-lost', 'the relay is stopping');
    const peers = [...this.#serving.keys()];
    for (const peer of peers) if (peer.idle && !peer.closed) peer.close(reason);
    const closeAll = (): void => peers.forEach((peer) => peer.close(reason));
    const grace = new Deadline(closeAll, this.#options.services.limits.grace).start();
    await Promise.all(this.#serving.values());
    grace.stop();
    this.#failures.flush();
  }

  async #serve(peer: Peer, timeSpent: number): Promise<void> {
    const { services } = this.#options;
    const { timeout, dataTimeout } = services.limits;
    // One deadline for the whole handshake, so that a trickle of bytes does not extend it.
    const deadline = new Deadline(() => {
      peer.close(new PkError('timeout', `no authenticated request within ${formatDuration(timeout)}`));
    }, timeout - timeSpent).start();
    try {
      // A connection that closes without a byte is a health check or a scan: not worth a line.
      if (await peer.reader.atEnd()) return;
      const handshake = await this.#shakeHands(peer);
      // A hello can be replayed. Only the request, which answers our challenge, proves the Psk.
      const opcode = await peer.reader.uint(1);
      const exchange = await (opcode === EXTENDED_OPCODE
        ? openSession(peer, handshake)
        : readPiknikRequest(peer, handshake, opcode));
      this.admission.admit(peer);
      deadline.stop();
      peer.idle = false;
      peer.connection.setPatience({ read: dataTimeout, write: dataTimeout });
      await exchange(services);
    } finally {
      deadline.stop();
    }
  }

  async #shakeHands({ reader, connection }: Peer): Promise<Handshake> {
    const { psk, challenge } = this.#options;
    const received = await readGreeting(reader);
    if (!sameGreeting(received, hello(psk, received.version, received.challenge))) {
      throw new PkError('handshake', "the client's Psk is not this relay's");
    }
    const answer = welcome(psk, received, challenge(psk, received));
    await connection.write([encodeGreeting(answer)]);
    return { psk, version: received.version, h1: answer.mac };
  }

  #report(peer: Peer, error: unknown): void {
    const leftWhileIdle = peer.idle && peer.session && hasCode(error, 'connection-lost');
    if (this.#stopping || leftWhileIdle || hasCode(error, 'empty', 'expired')) return;
    const code = error instanceof PkError ? error.code : 'internal';
    this.#failures.write({ event: 'failed', peer: peer.address, code, message: describe(error) });
  }
}
