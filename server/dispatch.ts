// Takes a connection from its first byte to its close: admission, handshake, then one protocol or the other.
import { toHex } from '../crypto/bytes.js';
import { Deadline } from '../io/deadline.js';
import type { Connection } from '../protocol/connection.js';
import { connectionClosed, describe, hasCode, PkError } from '../protocol/errors.js';
import { asksForNotice, MARK_SEED_SIZE, markedChallenge, markOf } from '../protocol/extended/mark.js';
import { sealNotice } from '../protocol/extended/notice.js';
import { EXTENDED_OPCODE } from '../protocol/extended/session.js';
import { JOIN_OPCODE, PAIRING_TIME } from '../protocol/pairing/wire.js';
import {
  encodeGreeting,
  readGreeting,
  welcome,
  type Greeting,
  type Handshake,
} from '../protocol/piknik/handshake.js';
import { formatDuration } from '../protocol/units.js';
import { checkAllowed, type Directory, type Member, type Operation } from './access.js';
import { Admission } from './admission.js';
import { openSession } from './extended/requests.js';
import { ThrottledLog, type Log } from './log.js';
import { join, JoinRate } from './pairing.js';
import { Peer, type Shared } from './peer.js';
import { readPiknikRequest } from './piknik-exchanges.js';

export interface DispatchOptions {
  directory: Directory;
  shared: Shared;
  /** Makes the handshake's `r2`. */
  challenge: (psk: Uint8Array, hello: Greeting) => Uint8Array;
  log: Log;
}

/** A connection that is still in some other protocol's handshake. */
export interface Waiting {
  accept(connection: Connection): void;
  /** Closes it, unless it has been accepted. */
  dismiss(): void;
  /** Gives it this long from now. */
  extend(time: number): void;
  /** It has closed. */
  leave(): void;
}

const tally = (counts: Map<string, number>, key: string): void =>
  void counts.set(key, (counts.get(key) ?? 0) + 1);

export class Dispatcher {
  readonly admission: Admission;
  /** Since the start: requests by operation, and failures by code. */
  readonly counts = { requests: new Map<string, number>(), failures: new Map<string, number>() };
  readonly #options: DispatchOptions;
  readonly #failures: ThrottledLog;
  readonly #joinRate = new JoinRate();
  readonly #serving = new Map<Peer, Promise<void>>();
  #stopping = false;

  constructor(options: DispatchOptions) {
    this.#options = options;
    this.admission = new Admission(options.shared.limits);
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
        peer.fail(connectionClosed());
        // While its last message is on its way, it counts as a stranger again, and can be pushed out.
        if (this.admission.clients.delete(peer) && peer.closed) this.admission.arrive(peer);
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
    const deadline = new Deadline(close, this.#options.shared.limits.timeout).start();
    const leave = (): void => {
      deadline.stop();
      this.admission.leave(visitor);
    };
    this.admission.arrive(visitor);
    return {
      leave,
      extend: (time) => deadline.setLength(time),
      dismiss: () => this.admission.strangers.has(visitor) && close(),
      accept: (connection) => {
        leave();
        this.accept(connection, address, performance.now() - arrival);
      },
    };
  }

  /** Ends the sessions whose entries are gone or have lost a right. Returns their number, once they are over. */
  async revoke(): Promise<number> {
    const revoked = [...this.#serving].filter(
      ([{ member }]) => member && !this.#options.directory.upholds(member),
    );
    for (const [peer] of revoked) peer.fail(new PkError('denied', "the relay has revoked this key's rights"));
    await Promise.all(revoked.map(([, served]) => served));
    return revoked.length;
  }

  /** Closes idle connections at once, and the rest when they finish or the grace runs out. */
  async stop(): Promise<void> {
    this.#stopping = true;
    const reason = new PkError('connection-lost', 'the relay is stopping');
    const peers = [...this.#serving.keys()];
    for (const peer of peers) if (peer.idle && !peer.closed) peer.close(reason);
    const closeAll = (): void => peers.forEach((peer) => peer.close(reason));
    const grace = new Deadline(closeAll, this.#options.shared.limits.grace).start();
    await Promise.all(this.#serving.values());
    grace.stop();
    this.#failures.flush();
  }

  async #serve(peer: Peer, timeSpent: number): Promise<void> {
    const { shared } = this.#options;
    const { timeout, dataTimeout } = shared.limits;
    // One deadline for the whole handshake, so that a trickle of bytes does not extend it.
    const deadline = new Deadline(() => {
      peer.close(new PkError('timeout', `no authenticated request within ${formatDuration(timeout)}`));
    }, timeout - timeSpent).start();
    try {
      // A connection that closes without a byte is a health check or a scan: not worth a line.
      if (await peer.reader.atEnd()) return;
      const first = await peer.reader.uint(1);
      if (first === JOIN_OPCODE)
        return await join(peer, shared.invitations, this.#joinRate, () => deadline.setLength(PAIRING_TIME));

      const { handshake, member } = await this.#shakeHands(peer, first);
      // A hello can be replayed. Only the request, which answers our challenge, proves the Psk.
      const opcode = await peer.reader.uint(1);
      const exchange = await (opcode === EXTENDED_OPCODE
        ? openSession(peer, handshake)
        : readPiknikRequest(peer, handshake, opcode));
      this.admission.admit(peer, { group: toHex(member.signPk), key: toHex(member.psk) });
      deadline.stop();
      peer.idle = false;
      peer.connection.setPatience({ read: dataTimeout, write: dataTimeout });
      const authorize = (operation: Operation): void => {
        checkAllowed(member, operation);
        tally(this.counts.requests, operation);
      };
      await exchange({ ...shared, ...member.group, member, authorize });
    } finally {
      deadline.stop();
    }
  }

  async #shakeHands(peer: Peer, version: number): Promise<{ handshake: Handshake; member: Member }> {
    const { directory, challenge, shared } = this.#options;
    const received = await readGreeting(peer.reader, version);
    const member = (peer.member = directory.identify(received));
    if (!member) throw new PkError('handshake', "the client's Psk is not this relay's");
    const { psk } = member;
    const r2 = challenge(psk, received);
    const hasNotice = asksForNotice(psk, received) && markOf(psk, received, r2);
    const seed = r2.subarray(0, MARK_SEED_SIZE);
    const answer = welcome(
      psk,
      received,
      hasNotice ? markedChallenge(psk, received, seed, 'notice mark') : r2,
    );
    const handshake = { psk, version, h1: answer.mac };
    await peer.connection.write([
      encodeGreeting(answer),
      ...(hasNotice ? [sealNotice(handshake, { type: 'notice', time: shared.now() })] : []),
    ]);
    return { handshake, member };
  }

  #report(peer: Peer, error: unknown): void {
    const leftWhileIdle = peer.idle && peer.session && hasCode(error, 'connection-lost');
    if (this.#stopping || leftWhileIdle || hasCode(error, 'empty', 'expired')) return;
    const code = error instanceof PkError ? error.code : 'internal';
    tally(this.counts.failures, code);
    this.#failures.write({
      event: 'failed',
      peer: peer.address,
      access: peer.member?.name,
      code,
      message: describe(error),
    });
  }
}
