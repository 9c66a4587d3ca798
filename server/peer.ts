import type { Address, Connection } from '../protocol/connection.js';
import { refusalOf, type Message } from '../protocol/extended/messages.js';
import type { Session } from '../protocol/extended/session.js';
import { Reader } from '../protocol/reader.js';
import { SECOND } from '../protocol/units.js';
import type { Member, Operation } from './admission/access.js';
import type { Group } from './backend.js';
import type { Permissions } from './devices/permissions.js';
import type { RelayKey } from './devices/relay-key.js';
import type { GroupFacts, Rosters } from './devices/rosters.js';
import type { Visits } from './devices/visits.js';
import type { RelayLimits } from './limits.js';
import type { Links } from './links/links.js';
import type { CertificateSource } from './listeners/certificate.js';
import type { Invitations } from './pairing/invitations.js';
import type { ClipStore, StoreLimits } from './store/store.js';

/** What all of a relay's clients have in common. */
export interface Shared {
  limits: RelayLimits;
  storeLimits: StoreLimits;
  invitations: Invitations;
  rosters: Rosters;
  relayKey: RelayKey;
  visits: Visits;
  links: Links;
  factsOf: (group: string) => GroupFacts;
  now: () => number;
  /** Where the relay serves its page, if it does. */
  page?: Message<'invited'>['page'];
  publicUrl?: string;
  certificate?: CertificateSource;
}

/** What an authenticated client is served from. */
export interface Services extends Shared, Group {
  permissions: Permissions;
  /** Every operation starts with this. */
  authorize: (operation: Operation, channel?: string) => void;
}

/** What an exchange of the extended protocol works with, even one with a link's holder. */
export interface Visiting extends Shared {
  store: ClipStore;
  peer: Peer;
  session: Session;
}

export type Serving = Services & Visiting;

/** A request that has authenticated, ready to be carried out. */
export type Exchange = (services: Services) => Promise<void>;

/** How long a client has to read the last message and close. */
const LINGER = 10 * SECOND;

/** The relay's end of one connection. */
export class Peer {
  readonly connection: Connection;
  readonly reader: Reader;
  readonly address: string;
  /** Whose Psk its hello was made with. */
  member: Member | undefined;
  /** Set once it is admitted. */
  permissions: Permissions | undefined;
  /** Set once the client turns out to be pk. */
  session: Session | undefined;
  /** True while nothing would be lost by closing: between requests, and during a wait. */
  idle = true;
  /** Settles once an ended connection is released. */
  closed: Promise<void> | undefined;
  readonly #life = new AbortController();

  constructor(connection: Connection, address: string) {
    this.connection = connection;
    this.reader = new Reader(connection.read);
    this.address = address;
  }

  /** Aborts, with the first reason given, when the exchange cannot go on. */
  get signal(): AbortSignal {
    return this.#life.signal;
  }

  /** Where its connection comes from. For a client behind a NAT, that is the NAT's outside. */
  get seen(): Address | undefined {
    return this.connection.ends?.()?.remote;
  }

  /** Ends the exchange, and tells the client why if its protocol has a way. */
  readonly fail = (reason: unknown): void => {
    if (this.signal.aborted) return;
    const error = reason instanceof Error ? reason : new Error(String(reason));
    if (!this.session) return this.close(error);
    const refusal = refusalOf(error);
    if (refusal) this.session.send(refusal).catch(() => undefined);
    this.closed = this.connection.finish(error, LINGER);
    this.#life.abort(error);
  };

  /** Ends the exchange and the connection at once. */
  readonly close = (reason: Error): void => {
    this.connection.close(reason);
    this.#life.abort(reason);
  };

  /** Waits for something that may take for ever. It must end when `signal` aborts. */
  async waitFor<Value>(event: Promise<Value>): Promise<Value> {
    this.idle = true;
    const value = await event;
    this.idle = false;
    return value;
  }
}
