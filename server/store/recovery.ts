// Start-up: rebuilds the channels from what its storage holds, and sets aside what is damaged.
import { KiB, MiB } from '../../crypto/bytes.js';
import { verifyingKey } from '../../crypto/primitives.js';
import type { LocalChannel, LocalClip } from './local-channel.js';
import { isSound } from './soundness.js';
import type { Inventory } from './storage.js';
import type { StoreOptions } from './store.js';

/** This much is verified before the relay listens, and the rest while it serves. */
const EARLY_BYTES = 256 * MiB;
const COST_OF_A_CLIP = 128 * KiB;

function report({ log }: StoreOptions, sequence: number): void {
  log({
    event: 'damaged',
    message: `clip ${sequence} is damaged, and was set aside in the folder named damaged`,
  });
}

/** Replays each channel's past in order, which also finishes whatever a crash cut short. */
export async function restore(
  { clips, tombstones }: Inventory,
  channelOf: (id: string) => LocalChannel,
  options: StoreOptions,
): Promise<void> {
  const buried = new Set(tombstones.map(({ sequence }) => sequence));
  for (const entry of [...clips, ...tombstones].sort((a, b) => a.sequence - b.sequence)) {
    const channel = channelOf(entry.channel);
    const { sequence, keep } = entry;
    if (!('body' in entry)) {
      channel.record(entry);
    } else if (buried.has(sequence)) {
      await entry.body.remove();
    } else if (entry.record) {
      await channel.add({ ...entry.record, sequence, body: entry.body }, keep);
    } else {
      await channel.bury({ channel: channel.id, sequence, keep, reason: 'empty', time: options.now() });
      await entry.body.setAside();
      report(options, sequence);
    }
  }
}

async function check(
  channel: LocalChannel,
  clip: LocalClip,
  options: StoreOptions,
  signal: AbortSignal,
): Promise<void> {
  if (signal.aborted || !channel.clips.includes(clip)) return;
  const reader = clip.body.hold();
  async function* pieces(): AsyncIterable<Uint8Array> {
    for await (const piece of reader.read(0)) {
      if (signal.aborted) return;
      yield piece;
    }
  }
  const verifier = clip.signPk ? verifyingKey(clip.signPk) : options.verifier;
  const sound = await isSound(verifier, channel.id, clip, pieces()).finally(() => reader.close());
  await channel.inTurn(async () => {
    if (sound || signal.aborted || !channel.clips.includes(clip)) return;
    // The tombstone comes first, or a crash could make an older clip current.
    await channel.bury({
      channel: channel.id,
      sequence: clip.sequence,
      keep: channel.keep,
      reason: 'empty',
      time: options.now(),
    });
    await clip.body.setAside();
    await channel.remove([clip], 'empty', options.now());
    report(options, clip.sequence);
  });
}

/** Verifies every clip's signatures, smallest first. It resolves after the early ones, with the work that remains. */
export async function scrub(
  channels: LocalChannel[],
  options: StoreOptions,
  signal: AbortSignal,
): Promise<{ rest: Promise<void> }> {
  const queue = channels.flatMap((channel) => channel.clips.map((clip) => ({ channel, clip })));
  queue.sort((a, b) => b.clip.length - a.clip.length);
  const work = async (budget: number): Promise<void> => {
    for (let next; (next = queue.at(-1)) && (budget -= next.clip.length + COST_OF_A_CLIP) > 0; queue.pop()) {
      await check(next.channel, next.clip, options, signal);
    }
  };
  await work(EARLY_BYTES);
  return { rest: work(Infinity) };
}
