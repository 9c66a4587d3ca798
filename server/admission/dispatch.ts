// Takes a connection from its first byte to its close: admission, handshake, then one protocol or the other.
import { toHex } from '../../crypto/bytes.js';
import { Deadline } from '../../io/deadline.js';
import type { Connection } from '../../protocol/connection.js';
import { connectionClosed, describe, hasCode, PkError } from '../../protocol/errors.js';
import { ENDINGS } from '../../protocol/extended/messages.js';
import { LINK_OPCODE } from '../../protocol/links/wire.js';
import { JOIN_OPCODE, PAIRING_TIME } from '../../protocol/pairing/wire.js';
import { formatDuration } from '../../protocol/units.js';
import { greetHolder, serveHolder } from '../links/holder.js';
import { ThrottledLog, type Log } from '../log.js';
import { join, JOIN_RATE } from '../pairing/exchanges.js';
import { Peer } from '../peer.js';
import type { Operation } from './access.js';
import { greet, type Greeter } from './greeting.js';
import { Rate } from './rate.js';
import { Admission } from './slots.js';

export interface DispatchOptions extends Greeter {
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
  readonly #joinRate = new Rate(JOIN_RATE);
  readonly #wrongLinks = new Rate({ perNetwork: 20, inAll: 600 });
  readonly #serving = new Map<Peer, Promise<void>>();
  #stopping = false;

  constructor(options: DispatchOptions) {
    this.#options = options;
    this.admission = new Admission(options.shared.limits);
    this.#failures = new ThrottledLog(options.log);
    options.shared.rosters.onChange = (group) => this.#followRoster(group);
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

      if (first === LINK_OPCODE) return await this.#serveHolder(peer, deadline);

      const { exchange, permissions } = await greet(peer, first, this.#options);
      const { member } = permissions;
      // Only a key that the roster names earns a share of its own: anybody can make up others.
      const own = permissions.device?.removal ? undefined : permissions.device?.signKey;
      this.admission.admit(peer, { group: member.groupId, key: toHex(own ?? member.psk) });
      peer.permissions = permissions;
      deadline.stop();
      peer.idle = false;
      peer.connection.setPatience({ read: dataTimeout, write: dataTimeout });
      const authorize = (operation: Operation, channel?: string): void => {
        permissions.authorize(operation, channel);
        tally(this.counts.requests, operation);
      };
      await exchange({ ...shared, ...member.group, verifier: permissions.verifier, permissions, authorize });
    } finally {
      deadline.stop();
    }
  }

  async #serveHolder(peer: Peer, deadline: Deadline): Promise<void> {
    const { directory, shared } = this.#options;
    const holder = await greetHolder(peer, directory, shared, this.#wrongLinks);
    if (!holder) return;
    const { id, member, session } = holder;
    peer.session = session;
    // Outsiders have a share of their own, so that they cannot take the group's slots.
    this.admission.admit(peer, { group: `${member.groupId} links`, key: id });
    deadline.stop();
    const { heartbeat, dataTimeout } = shared.limits;
    peer.connection.setPatience({ read: heartbeat.silence, write: dataTimeout });
    tally(this.counts.requests, 'holder');
    const pinging = setInterval(session.ping, heartbeat.interval);
    try {
      await serveHolder({ ...shared, store: member.group.store, peer, session }, id);
    } finally {
      clearInterval(pinging);
    }
  }

  /** Ends the sessions that the group's roster no longer allows. */
  #followRoster(group: string): void {
    this.#options.shared.links.endSessions();
    for (const peer of this.#serving.keys()) {
      const { permissions } = peer;
      const ending = permissions?.member.groupId === group && !permissions.isAmending && permissions.ending();
      if (ending) peer.fail(ending);
    }
  }

  #report(peer: Peer, error: unknown): void {
    const leftWhileIdle = peer.idle && peer.session && hasCode(error, 'connection-lost');
    if (this.#stopping || leftWhileIdle || hasCode(error, 'empty', 'stale', ...ENDINGS)) return;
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
