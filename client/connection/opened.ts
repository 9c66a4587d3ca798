// What a connection has come to, once its handshake is over.
import type { Notice } from '../../protocol/extended/notice.js';
import type { Session } from '../../protocol/extended/session.js';
import type { Handshake } from '../../protocol/piknik/handshake.js';

export interface Opened {
  /** Absent if the relay is piknik. */
  session?: Session;
  /** Set in a device's session: whether the relay has proved the key that this device pins. */
  isRelayPinned?: boolean;
}

export interface Entered extends Opened {
  handshake: Handshake;
  notice?: Notice;
}
