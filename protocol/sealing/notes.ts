// What the pusher and one puller of a resumable stream say to each other. No other puller can read or forge it.
import * as v from 'valibot';
import { toHex, u8 } from '../../crypto/bytes.js';
import { flag, integer, type Shape } from '../extended/json.js';
import { derive } from '../extended/labels.js';
import { ADDRESS, RECEIPT } from '../extended/messages.js';
import { boxJson, unboxJson, type Random } from './box.js';
import { PLACE } from './manifest.js';

export type Role = 'pusher' | 'puller';

const ROUND = {
  number: integer(1),
  ...PLACE,
  /** Where it can be reached by dialling at the same moment: one address of each family at most. */
  outside: v.pipe(v.array(v.object(ADDRESS)), v.maxLength(2)),
};

const NOTE = {
  // From the puller.
  /** It has no more need of the chunks before this one. */
  next: v.optional(integer()),
  /** Send on the path that this came by, starting at chunk `from`. The highest `number` holds. */
  turn: v.optional(v.object({ number: integer(1), from: integer() })),
  receipt: v.optional(v.object({ ...RECEIPT, direct: flag, directBytes: integer() })),
  // From the pusher.
  /** The next chunk on this path is this one. */
  at: v.optional(integer()),
  done: flag,
  // From either.
  round: v.optional(v.object(ROUND)),
  stop: v.optional(v.picklist(['left', 'stalled'])),
};

export type Note = Shape<typeof NOTE>;

/** One end's addresses, for one try at the direct path. */
export type Round = Shape<typeof ROUND>;

export class Notes {
  /** Where the two find each other on a relay after a cut. */
  readonly meeting: string;
  readonly #sending: Uint8Array;
  readonly #hearing: Uint8Array;
  readonly #random: Random;

  /** `secret` is from the puller's card, and `head` is the stream's header. */
  constructor(secret: Uint8Array, head: Uint8Array, role: Role, random: Random) {
    const keyOf = (isPusher: boolean): Uint8Array => derive(secret, 'note key', head, u8(Number(isPusher)));
    this.meeting = toHex(derive(secret, 'meeting', head));
    this.#sending = keyOf(role === 'pusher');
    this.#hearing = keyOf(role !== 'pusher');
    this.#random = random;
  }

  seal(note: Note): Uint8Array {
    return boxJson(this.#sending, note, note.round ? 768 : 64, this.#random);
  }

  open(sealed: Uint8Array): Note | undefined {
    return unboxJson(this.#hearing, sealed, NOTE);
  }
}
