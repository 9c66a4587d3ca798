import { untilAborted } from '../protocol/abort.js';
import { PkError } from '../protocol/errors.js';
import { count } from '../protocol/units.js';
import { LocalBroadcast, LocalSeat } from './broadcast.js';
import type { Broadcast, PushRequest, Seat, StreamHub } from './hub.js';

export interface HubLimits {
  maxWaitingPullers: number;
  stallTime: number;
}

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
  async join(id: string, onStalled: (reason: Error) => void): Promise<Seat> {
    const channel = this.#channel(id);
    const { maxWaitingPullers } = this.#limits;
    if (channel.streaming) throw new PkError('busy', 'a stream is already under way');
    if (channel.pullers.size >= maxWaitingPullers) {
      throw new PkError('limit', `too many pullers are waiting: MaxWaitingPullers is ${maxWaitingPullers}`);
    }
    const seat = new LocalSeat(onStalled);
    seat.onLeave = () => {
      if (channel.pullers.delete(seat)) this.#changed(id, channel);
    };
    channel.pullers.add(seat);
    this.#changed(id, channel);
    return seat;
  }

  async begin(id: string, { receivers, wait }: PushRequest): Promise<Broadcast> {
    const { maxWaitingPullers, stallTime } = this.#limits;
    if (receivers > maxWaitingPullers) {
      throw new PkError('limit', `at most ${maxWaitingPullers} pullers can wait, by MaxWaitingPullers`);
    }
    const channel = this.#channel(id);
    let wake = (): void => undefined;
    const pusher = (): void => wake();
    channel.pushers.add(pusher);
    try {
      for (let obstacle; (obstacle = obstacleTo(channel, receivers));) {
        if (!wait) throw obstacle;
        await untilAborted(new Promise<void>((resolve) => (wake = resolve)), wait);
      }
      const seats = [...channel.pullers];
      channel.pullers.clear();
      channel.streaming = true;
      return new LocalBroadcast(seats, stallTime, () => {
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

function obstacleTo({ streaming, pullers }: Channel, receivers: number): PkError | undefined {
  if (streaming) return new PkError('busy', 'another push is active');
  if (pullers.size === 0) return new PkError('no-receivers', 'nobody is pulling');
  if (pullers.size < receivers) {
    return new PkError('no-receivers', `only ${count(pullers.size, 'puller')} of ${receivers} came`);
  }
  return undefined;
}
