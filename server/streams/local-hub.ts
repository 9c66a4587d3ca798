import { untilAborted } from '../../protocol/abort.js';
import type { Offer } from '../../protocol/extended/messages.js';
import { LocalBroadcast, LocalSeat } from './broadcast.js';
import {
  checkReceivers,
  obstacleToPull,
  obstacleToPush,
  type Broadcast,
  type HubLimits,
  type PushRequest,
  type Seat,
  type StreamHub,
} from './hub.js';

interface Channel {
  pullers: Set<LocalSeat>;
  /** Wakes the pushers that wait, in their order of arrival. */
  pushers: Set<() => void>;
  streaming: boolean;
}

/** The stream hub of a single relay. */
export class LocalHub implements StreamHub {
  readonly #limits: HubLimits;
  readonly #channels = new Map<string, Channel>();

  constructor(limits: HubLimits) {
    this.#limits = limits;
  }

  // eslint-disable-next-line @typescript-eslint/require-await -- refusals must be rejections
  async join(id: string, onStalled: (reason: Error) => void, offer?: Offer): Promise<Seat> {
    const channel = this.#channel(id);
    const obstacle = obstacleToPull(channel.streaming, channel.pullers.size, this.#limits);
    if (obstacle) throw obstacle;
    const seat = new LocalSeat(onStalled, offer);
    seat.onLeave = () => {
      if (channel.pullers.delete(seat)) this.#changed(id, channel);
    };
    channel.pullers.add(seat);
    this.#changed(id, channel);
    return seat;
  }

  async begin(id: string, { receivers, wait }: PushRequest): Promise<Broadcast> {
    checkReceivers(receivers, this.#limits);
    const channel = this.#channel(id);
    let wake = (): void => undefined;
    const pusher = (): void => wake();
    channel.pushers.add(pusher);
    try {
      for (let obstacle; (obstacle = obstacleToPush(channel.streaming, channel.pullers.size, receivers));) {
        if (!wait) throw obstacle;
        await untilAborted(new Promise<void>((resolve) => (wake = resolve)), wait);
      }
      const seats = [...channel.pullers];
      channel.pullers.clear();
      channel.streaming = true;
      return new LocalBroadcast(seats, this.#limits.stallTime, () => {
        channel.streaming = false;
        this.#changed(id, channel);
      });
    } finally {
      channel.pushers.delete(pusher);
      this.#changed(id, channel);
    }
  }

  usage(): { waiting: number; streams: number } {
    const channels = [...this.#channels.values()];
    return {
      waiting: channels.reduce((sum, channel) => sum + channel.pullers.size, 0),
      streams: channels.filter((channel) => channel.streaming).length,
    };
  }

  close(): Promise<void> {
    return Promise.resolve();
  }

  #channel(id: string): Channel {
    const channel = this.#channels.get(id) ?? { pullers: new Set(), pushers: new Set(), streaming: false };
    this.#channels.set(id, channel);
    return channel;
  }

  #changed(id: string, channel: Channel): void {
    if (channel.streaming) return;
    if (channel.pullers.size > 0) for (const wake of channel.pushers) wake();
    else if (channel.pushers.size === 0) this.#channels.delete(id);
  }
}
