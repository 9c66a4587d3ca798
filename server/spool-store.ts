import { TemporarySpool } from '../io/spool.js';
import { PkError } from '../protocol/errors.js';
import type { ClipStore, OpenClip, StoredClip, Upload } from './store.js';

interface Slot {
  clip: StoredClip;
  spool: TemporarySpool;
  holders: number;
  claimed: boolean;
}

async function release(slot: Slot | undefined): Promise<void> {
  if (slot && --slot.holders === 0) await slot.spool.close();
}

/** One clip in a spool: flat in memory, and gone when the relay stops. */
export class SpoolStore implements ClipStore {
  #slot: Slot | undefined;

  begin(): Promise<Upload> {
    const spool = new TemporarySpool();
    let committed = false;
    return Promise.resolve({
      append: (bytes) => spool.append(bytes),
      commit: async (facts) => {
        await spool.flush();
        committed = true;
        await this.#replace({ clip: { ...facts, length: spool.length }, spool, holders: 1, claimed: false });
      },
      close: () => (committed ? Promise.resolve() : spool.close()),
    });
  }

  open({ claim }: { claim: boolean }): Promise<OpenClip> {
    const slot = this.#slot;
    if (!slot) return Promise.reject(new PkError('empty', 'the clipboard is empty'));
    if (claim && slot.claimed)
      return Promise.reject(new PkError('busy', 'another client is moving the clip'));
    slot.holders++;
    slot.claimed ||= claim;
    return Promise.resolve({
      clip: slot.clip,
      read: () => slot.spool.read(),
      consume: () => (this.#slot === slot ? this.#replace(undefined) : Promise.resolve()),
      close: () => {
        if (claim) slot.claimed = false;
        return release(slot);
      },
    });
  }

  usage(): Promise<{ clips: number; bytes: number }> {
    return Promise.resolve({ clips: this.#slot ? 1 : 0, bytes: this.#slot?.clip.length ?? 0 });
  }

  close(): Promise<void> {
    return this.#replace(undefined);
  }

  #replace(slot: Slot | undefined): Promise<void> {
    const previous = this.#slot;
    this.#slot = slot;
    return release(previous);
  }
}
