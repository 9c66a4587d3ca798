// One group's stream hub on NATS. A document for each channel says who waits and who pushes. The bytes go by calls between relays.
import { fromHex, toHex } from '../../crypto/bytes.js';
import { untilAborted } from '../../protocol/abort.js';
import type { Offer } from '../../protocol/extended/messages.js';
import { LocalBroadcast, LocalSeat, pusherLeft } from '../streams/broadcast.js';
import {
  checkReceivers,
  obstacleToPull,
  obstacleToPush,
  type Broadcast,
  type HubLimits,
  type PushRequest,
  type Seat,
  type StreamHub,
} from '../streams/hub.js';
import type { Cluster } from './cluster.js';
import type { Observer } from './documents.js';
import { freshId } from './leases.js';
import { remoteSeat, seatHandler } from './remote-seat.js';
import type { Mailbox } from './rpc.js';

/** A card is in hex. */
type Listed = Mailbox & { offer?: { card?: string; resumes?: boolean } };

interface StreamDocument {
  waiting: Listed[];
  /** Set during a push. */
  push?: { hold: string; seats: Listed[] };
}

export class NatsHub implements StreamHub {
  readonly #cluster: Cluster;
  readonly #prefix: string;
  readonly #limits: HubLimits;
  /** This relay's pullers, by box. `push` is the hold of the push that took the seat, once that is known. */
  readonly #seats = new Map<string, { seat: LocalSeat; key: string; isListed: boolean; push?: string }>();
  readonly #pushers = new Set<{ key: string; wake: () => void }>();
  /** Settles once what this relay's pullers and pushers have just given up is out of the documents. */
  readonly #tidying = new Set<Promise<unknown>>();
  #streams = 0;

  constructor(cluster: Cluster, group: string, limits: HubLimits) {
    this.#cluster = cluster;
    this.#prefix = `stream.${group}.`;
    this.#limits = limits;
    cluster.documents.observers.add(this.#observe);
    cluster.sweepers.add(this.#sweep);
  }

  async join(id: string, onStalled: (reason: Error) => void, offer?: Offer): Promise<Seat> {
    const { rpc, leases } = this.#cluster;
    const key = this.#prefix + (id || 'default');
    const box = freshId();
    const seat = new LocalSeat(onStalled, offer);
    const entry = { seat, key, isListed: false };
    const cleanUps = [leases.hold(box), rpc.open(box, seatHandler(seat))];
    this.#seats.set(box, entry);
    void seat.outcome.then(async () => {
      await this.#tidy(key, (stream) => (stream.waiting = stream.waiting.filter((each) => each.box !== box)));
      this.#seats.delete(box);
      for (const cleanUp of cleanUps) cleanUp();
    });
    try {
      await this.#change(key, ({ waiting, push }) => {
        if ([...waiting, ...(push?.seats ?? [])].some((each) => each.box === box)) return;
        const obstacle = obstacleToPull(push !== undefined, waiting.length, this.#limits);
        if (obstacle) throw obstacle;
        waiting.push({
          relay: rpc.relay,
          box,
          offer: offer && { ...offer, card: offer.card && toHex(offer.card) },
        });
      });
    } catch (error) {
      seat.leave('lost');
      throw error;
    }
    entry.isListed = true;
    return seat;
  }

  async begin(id: string, { receivers, wait }: PushRequest): Promise<Broadcast> {
    checkReceivers(receivers, this.#limits);
    const { rpc, leases } = this.#cluster;
    const key = this.#prefix + (id || 'default');
    const hold = freshId();
    const release = leases.hold(hold);
    const pusher = { key, wake: (): void => undefined };
    this.#pushers.add(pusher);
    try {
      for (;;) {
        const changed = new Promise<void>((resolve) => (pusher.wake = resolve));
        const taken = await this.#change(key, (stream) => {
          if (stream.push?.hold === hold) return stream.push.seats;
          return (
            obstacleToPush(stream.push !== undefined, stream.waiting.length, receivers) ??
            (stream.push = { hold, seats: stream.waiting.splice(0) }).seats
          );
        });
        if (Array.isArray(taken)) {
          this.#streams++;
          const seats = taken.map(
            ({ offer, ...mailbox }) =>
              this.#seats.get(mailbox.box)?.seat ??
              remoteSeat(
                rpc,
                mailbox,
                offer && { ...offer, card: offer.card === undefined ? undefined : fromHex(offer.card) },
              ),
          );
          const broadcast = new LocalBroadcast(seats, this.#limits.stallTime, () => {
            this.#streams--;
            void this.#tidy(key, (stream) => stream.push?.hold === hold && delete stream.push);
          });
          // Held until every puller is done, since one that finds it abandoned gives up.
          void Promise.all(seats.map(({ outcome }) => outcome)).then(release);
          return broadcast;
        }
        if (!wait) throw taken;
        await untilAborted(changed, wait);
      }
    } catch (error) {
      release();
      throw error;
    } finally {
      this.#pushers.delete(pusher);
    }
  }

  usage(): { waiting: number; streams: number } {
    return {
      waiting: [...this.#seats.values()].filter(({ isListed, push }) => isListed && !push).length,
      streams: this.#streams,
    };
  }

  async close(): Promise<void> {
    this.#cluster.documents.observers.delete(this.#observe);
    this.#cluster.sweepers.delete(this.#sweep);
    await Promise.all(this.#tidying);
  }

  #change<Result>(key: string, edit: (stream: StreamDocument) => Result): Promise<Result> {
    return this.#cluster.documents.update<StreamDocument, Result>(key, (stream = { waiting: [] }) => {
      const before = JSON.stringify(stream);
      const result = edit(stream);
      if (JSON.stringify(stream) === before) return { result };
      return { value: stream.push || stream.waiting.length > 0 ? stream : undefined, result };
    });
  }

  /** If NATS is away, the sweep does it later. */
  #tidy(key: string, edit: (stream: StreamDocument) => unknown): Promise<unknown> {
    const tidied: Promise<unknown> = this.#change(key, edit)
      .catch(() => undefined)
      .then(() => this.#tidying.delete(tidied));
    this.#tidying.add(tidied);
    return tidied;
  }

  readonly #observe: Observer = (key, value) => {
    if (!key.startsWith(this.#prefix)) return;
    const { push } = (value as StreamDocument | undefined) ?? {};
    for (const { box } of push?.seats ?? []) {
      const entry = this.#seats.get(box);
      if (entry) entry.push = push?.hold;
    }
    for (const pusher of this.#pushers) if (pusher.key === key) pusher.wake();
  };

  readonly #sweep = async (): Promise<void> => {
    const { documents, leases } = this.#cluster;
    const streams = new Map(documents.entries<StreamDocument>(this.#prefix));
    for (const [box, { seat, key, isListed, push }] of this.#seats) {
      // A seat that is out of the list, with no push known, was taken by one that died, or was itself taken for dead.
      const isStranded =
        isListed && !push && !seat.isOpen && !streams.get(key)?.waiting.some((each) => each.box === box);
      if (push ? leases.isAbandoned(push) : isStranded && leases.isAbandoned(`stranded-${box}`))
        seat.fail(pusherLeft());
    }
    for (const [key, { waiting, push }] of streams) {
      const lapsed = [...waiting.map(({ box }) => box), push?.hold].filter(
        (hold) => hold && leases.isAbandoned(hold),
      );
      if (lapsed.length === 0) continue;
      await this.#change(key, (stream) => {
        stream.waiting = stream.waiting.filter(({ box }) => !lapsed.includes(box));
        if (stream.push && lapsed.includes(stream.push.hold)) delete stream.push;
      });
    }
  };
}
