// Who the client is: how it gets into the relay, which keys its content is under, and what its manifests show.
// The kinds are shared keys (connection/shared-keys.ts), a device (devices/identity.ts) and a link (links/identity.ts).
import type { Keyring } from '../crypto/keys.js';
import type { Connection } from '../protocol/connection.js';
import type { Claim } from '../protocol/extended/labels.js';
import type { Notice } from '../protocol/extended/notice.js';
import type { Session } from '../protocol/extended/session.js';
import type { Handshake } from '../protocol/piknik/handshake.js';
import type { Reader } from '../protocol/reader.js';
import type { Channel } from '../protocol/sealing/channel.js';
import type { OpenedManifest } from '../protocol/sealing/manifest.js';
import type { Platform } from './platform.js';

/** A connection to the relay on which nothing has been said yet. */
export interface Wire {
  transport: Connection;
  reader: Reader;
  /** The version for piknik's handshake. */
  version: number;
  /** Ends the time limit on the handshake. Whatever follows may take long on a slow line. */
  onGreeted(): void;
}

/** What a connection has come to, once the relay has admitted an identity. */
export interface Admitted {
  handshake: Handshake;
  notice?: Notice;
  /** Absent if the relay is piknik. */
  session?: Session;
  /** The epoch whose keys are in force, for as long as the connection lasts. */
  epoch: number;
  /** Whether the relay has proved the key that this identity pins. Absent if it pins none on this connection. */
  isRelayPinned?: boolean;
}

/** How an identity puts its own name to a manifest, under a key that the others do not have. */
export interface Author {
  sender: number;
  group: Uint8Array;
  sign(claim: Claim): Promise<Uint8Array>;
}

/** What an identity can tell of the sender that a manifest names. */
export interface Attribution {
  /** Set if the sender's own key has signed for this name. */
  signedName?: string;
  /** Whether this identity knows any senders' keys, so that the lack of a signature means something. */
  canVerify: boolean;
  /** The sender may be one that `refresh` would make known. */
  isUnknown: boolean;
}

export interface Identity {
  /** This machine's name, for manifests. */
  name(): string;
  /** Greets the relay. `again` means that the caller must make a new connection, and call this once more. */
  enter(platform: Platform, wire: Wire): Promise<Admitted | 'again'>;
  channel(name: string): Channel;
  /** The newest epoch that is known. Keys change from one epoch to the next, and a connection may bring a later one. */
  epoch(): number;
  /** `undefined` if this identity was not given the keys of that epoch. */
  keysAt(epoch: number): Keyring | undefined;
  /**
   * Set if the content passes between strangers. A manifest then shows no preview, since that would give content away
   * without a fetch, and nobody goes by the other's clock.
   */
  readonly isAmongStrangers?: boolean;
  /** Set if the keys are for one clip. The relay is told the clip's `SignPk`, and `nonce` may fix its header. */
  readonly oneClip?: { nonce?: Uint8Array };
  author?(): Author | undefined;
  attribute?(manifest: Pick<OpenedManifest, 'sender' | 'proof'>, epoch: number): Attribution;
  /** Takes up what other processes have stored. Returns whether connecting may then tell of more senders. */
  refresh?(): boolean;
}
