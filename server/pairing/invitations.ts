// Where an inviter and a joiner meet.
import { readUint } from '../../crypto/bytes.js';
import { randomBytes } from '../../crypto/primitives.js';
import { PkError } from '../../protocol/errors.js';
import { Slot } from '../../protocol/slot.js';

/** One end of a meeting. Once either end closes, the other fails with `interrupted`, after what was already sent. */
export interface Meeting {
  send(message: Uint8Array): Promise<void>;
  receive(): Promise<Uint8Array>;
  close(): void;
}

export interface Invitations {
  /** Fails with `limit` if `group` has too many. The number is free again once the meeting is closed, which is done once. */
  open(group: string): Promise<Meeting & { number: number }>;
  /** Only the first call for an invitation gets it. */
  join(number: number): Promise<Meeting | undefined>;
}

/** For each group. There is no limit that groups share: each invitation is a client, and counts as one. */
export const MAX_INVITATIONS = 100;

export function checkInvitations(open: Iterable<{ group?: string }>, group: string): void {
  if ([...open].filter((each) => each.group === group).length >= MAX_INVITATIONS)
    throw new PkError('limit', `this group has ${MAX_INVITATIONS} open invitations, which is the limit`);
}

export const otherEndLeft = (): PkError => new PkError('interrupted', 'the other end of the pairing left');

/** Short while few are open, and always sparse, so that a stranger is unlikely to hit one and spend it. */
export function drawNumber(open: number): number {
  return 1 + (readUint(randomBytes(4)) % (open < 10 ? 999 : open < 1000 ? 99_999 : 999_999_999));
}

function meetingEnd(incoming: Slot<Uint8Array>, outgoing: Slot<Uint8Array>): Meeting {
  const messages = incoming[Symbol.asyncIterator]();
  return {
    send(message) {
      // The ends take turns, so there is never a second message to wait for.
      outgoing.put(message).catch(() => undefined);
      return Promise.resolve();
    },
    async receive() {
      const next = await messages.next();
      if (next.done) throw otherEndLeft();
      return next.value;
    },
    close() {
      outgoing.close();
      incoming.close();
    },
  };
}

export function meetingEnds(): [Meeting, Meeting] {
  const [there, back] = [new Slot<Uint8Array>(), new Slot<Uint8Array>()];
  return [meetingEnd(there, back), meetingEnd(back, there)];
}

export class LocalInvitations implements Invitations {
  readonly #open = new Map<number, { group: string; guest?: Meeting }>();

  // eslint-disable-next-line @typescript-eslint/require-await -- refusals must be rejections
  async open(group: string): Promise<Meeting & { number: number }> {
    checkInvitations(this.#open.values(), group);
    let number = drawNumber(this.#open.size);
    while (this.#open.has(number)) number = drawNumber(this.#open.size);
    const [inviter, guest] = meetingEnds();
    this.#open.set(number, { group, guest });
    const close = (): void => {
      inviter.close();
      this.#open.delete(number);
    };
    return { ...inviter, number, close };
  }

  join(number: number): Promise<Meeting | undefined> {
    const invitation: { guest?: Meeting } = this.#open.get(number) ?? {};
    const { guest } = invitation;
    invitation.guest = undefined;
    return Promise.resolve(guest);
  }
}
