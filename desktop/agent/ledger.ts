// What has become of each recent copy of this machine. A copy is kept only while something may still be asked of it.
import type { ClipInfo, HtmlKey } from '../../client/clips/info.js';
import { MINUTE } from '../../protocol/units.js';
import type { Clip } from '../entries/outgoing.js';

export interface Copy extends Clip {
  channel: string;
  /** When it was copied. Its clip bears this time, however late it is sent. */
  time: number;
}

/**
 * A copy is `waiting` until it is `stored` on the relay or `dropped`. If the clipboard is cleared, it is `withdrawing`
 * until the relay and the other agents have been told, and then `withdrawn`.
 */
export type CopyState = 'waiting' | 'stored' | 'dropped' | 'withdrawing' | 'withdrawn';

export interface Outgoing extends Copy {
  state: CopyState;
  /** How often sending it has begun. */
  tries: number;
  /** What the channel may show of it. With a `twin`, another machine's clip has the same name, time and size. */
  onChannel?: 'possibly' | 'twin';
  storedAt?: number;
  /** Set once its HTML is stored. */
  htmlKey?: HtmlKey;
}

/** A text is withdrawn if the clipboard is cleared this soon after its copy. */
export const WITHDRAW_TIME = MINUTE;
/** Of the copies that can be withdrawn, and of those whose clips are recognised. */
const MAX_KEPT = 8;

export class Ledger {
  /** Oldest first. */
  #copies: Outgoing[] = [];

  add(copy: Copy): Outgoing {
    const outgoing: Outgoing = { ...copy, state: 'waiting', tries: 0 };
    const needed = new Set([
      ...this.in('waiting', 'withdrawing'),
      ...this.#offered().slice(-MAX_KEPT),
      ...this.#copies.slice(1 - MAX_KEPT).filter(({ time }) => copy.time - time <= WITHDRAW_TIME),
    ]);
    this.#copies = [...this.#copies.filter((each) => needed.has(each)), outgoing];
    return outgoing;
  }

  in(...states: CopyState[]): Outgoing[] {
    return this.#copies.filter(({ state }) => states.includes(state));
  }

  /** The copy that a clip under this machine's name was made of. */
  sourceOf({ channel, time, size }: ClipInfo): Outgoing | undefined {
    return this.#offered().find(
      (each) => each.channel === channel && each.time === time && each.bytes.length === size,
    );
  }

  lastOn(channel: string): Outgoing | undefined {
    return this.#offered().findLast((each) => each.channel === channel);
  }

  /** Its clip has come back from the channel, so the clips of earlier copies will not come any more. */
  cameBack(outgoing: Outgoing): void {
    for (const earlier of this.#copies.slice(0, this.#copies.indexOf(outgoing)))
      earlier.onChannel = undefined;
  }

  #offered(): Outgoing[] {
    return this.#copies.filter(({ onChannel }) => onChannel);
  }
}
