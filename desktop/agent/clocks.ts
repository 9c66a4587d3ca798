// When a clip was copied, by this machine's clock. A clip bears its sender's time, and that clock may be off.
import type { ClipInfo } from '../../client/clips/info.js';
import type { Context } from '../../client/context.js';
import { SECOND } from '../../protocol/units.js';

/** The clips that were missed arrive within this time of a reconnection. */
const CATCH_UP_TIME = 5 * SECOND;
const LARGE_LAG = 10 * SECOND;
const MAX_DEVICES = 100;

/** Bounds on a time. Only what is surely later replaces a copy, so doubt loses nothing. */
export interface Span {
  earliest: number;
  latest: number;
}

export interface Dated extends Span {
  /** The best guess. It takes a clock that is not known yet for a right one. */
  likely: number;
}

export class Clocks {
  readonly #context: Context;
  /** For each device, the least that its clips have been behind this clock as they arrived. */
  readonly #lags = new Map<string | undefined, number>();
  /** When the first clip of each came. Those that waited with it come within a second. */
  readonly #metAt = new Map<string, number>();
  #catchesUpUntil = -Infinity;

  constructor(context: Context) {
    this.#context = context;
  }

  reconnected(): void {
    this.#catchesUpUntil = this.#context.now() + CATCH_UP_TIME;
  }

  /** For a clip that is known to have been `copied` then, by this clock. */
  told({ device, time }: ClipInfo, copied: number): Dated {
    if (this.#lags.size >= MAX_DEVICES) for (const map of [this.#lags, this.#metAt]) map.clear();
    this.#lags.set(device, copied - time);
    return { earliest: copied, latest: copied, likely: copied };
  }

  /**
   * For any other clip that the watch has just announced. It also shows how its sender's clock stands, unless it is the
   * first and may have waited: if it was missed, or `isOutage` says that copies are waiting here too.
   */
  heard(info: ClipInfo, isOutage: boolean): Dated {
    const { device, time } = info;
    const now = this.#context.now();
    const wasMissed = now < this.#catchesUpUntil;
    const lag = this.#lags.get(device);
    // One of the two clocks has been set right.
    if (Math.abs(lag ?? 0) > LARGE_LAG && Math.abs(now - time) < SECOND) this.#lags.set(device, 0);
    const span = this.spanOf(info);
    if (device !== undefined && (lag !== undefined || time > now || !(wasMissed || isOutage))) {
      if (lag === undefined && this.#lags.size >= MAX_DEVICES)
        for (const map of [this.#lags, this.#metAt]) map.clear();
      if (lag === undefined) this.#metAt.set(device, now);
      this.#lags.set(device, Math.min(this.#lags.get(device) ?? Infinity, now - time));
    }
    // A stranger's clip that looks old may have waited, or come at once from a slow clock.
    const latest = lag === undefined && !wasMissed ? now : span.latest;
    const isStranger = device !== undefined && now - (this.#metAt.get(device) ?? now) < SECOND;
    return { ...span, latest, likely: isStranger ? Math.min(time, latest) : latest };
  }

  spanOf({ device, time }: ClipInfo): Span {
    const now = this.#context.now();
    const lag = this.#lags.get(device) ?? 0;
    // A clip that came sooner than any before seems to be from the future, by a little.
    const copied = time + lag < now + SECOND ? Math.min(time + lag, now) : time <= now ? time : undefined;
    if (copied === undefined) return { earliest: -Infinity, latest: now };
    // piknik's clips have no device, and their times are in whole seconds.
    return { earliest: copied, latest: device === undefined ? Math.min(copied + SECOND, now) : copied };
  }
}
