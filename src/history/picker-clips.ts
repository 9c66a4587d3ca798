// The history as the picker has it: listed at once, with the texts fetched afterwards.
import {
  entriesOf,
  folded,
  hasText,
  listingsOf,
  textOf,
  wholePreview,
  type HistoryEntry,
} from '../../client/clips/history.js';
import { withDialer } from '../../client/connection/dialer.js';
import { channelOf, type CallOptions, type Context } from '../../client/context.js';
import { KiB, MiB } from '../../crypto/bytes.js';
import { hasCode } from '../../protocol/errors.js';
import type { Listing } from '../../protocol/extended/messages.js';

/** Texts up to this size are fetched first, so that a few long ones cannot use up `MAX_PREFETCHED`. */
const SHORT = 32 * KiB;
/** Past this, a text is fetched only when it is selected. */
const MAX_PREFETCHED = 32 * MiB;

export interface Clip {
  readonly entry: HistoryEntry;
  /** As much as is known and may be shown. */
  text: string;
  /** What a search looks in: the text, and then the name and the type. */
  searched: string;
  /** More of its text can be fetched. */
  isPending: boolean;
  isSecret: boolean;
}

export interface Secrecy {
  /** Without it, the start of a text is shown before the rest is known. */
  isSecret?: (text: string) => boolean;
}

export class Clips {
  /** Newest first. */
  all: Clip[] = [];
  readonly #context: Context;
  readonly #secrecy: Secrecy;
  readonly #listings = new Map<Clip, Listing>();
  #fetched = 0;

  constructor(context: Context, secrecy: Secrecy) {
    this.#context = context;
    this.#secrecy = secrecy;
  }

  async list(call: CallOptions): Promise<void> {
    const channel = channelOf(this.#context, call).id;
    await withDialer(this.#context, call, async (dialer) => {
      const listings = await listingsOf(dialer, channel);
      for (const entry of await entriesOf(this.#context, dialer, channel, listings, call)) {
        const isPending = hasText(entry) && wholePreview(entry) === undefined;
        const clip = { entry, text: '', searched: '', isPending, isSecret: false };
        this.#learn(clip, entry.once || (isPending && this.#secrecy.isSecret) ? '' : (entry.preview ?? ''));
        this.all.push(clip);
        const listing = listings[entry.item - 1];
        if (listing) this.#listings.set(clip, listing);
      }
    });
  }

  /** The clip whose text is to be fetched next. */
  next(selected: Clip | undefined): Clip | undefined {
    if (selected?.isPending) return selected;
    const pending = this.#fetched < MAX_PREFETCHED ? this.all.filter(({ isPending }) => isPending) : [];
    return pending.find(({ entry }) => entry.size <= SHORT) ?? pending[0];
  }

  /** Fetches texts on one connection, for as long as there is a `next`. None is claimed. */
  fetch(selected: () => Clip | undefined, onText: (clip: Clip) => void, call: CallOptions): Promise<void> {
    const channel = channelOf(this.#context, call).id;
    return withDialer(this.#context, call, async (dialer) => {
      for (let clip; (clip = this.next(selected()));) {
        const listing = this.#listings.get(clip);
        const text =
          listing &&
          (await textOf(this.#context, dialer, channel, listing, clip.entry).catch((error: unknown) => {
            if (!hasCode(error, 'empty', 'expired', 'unverified')) throw error;
          }));
        clip.isPending = false;
        this.#fetched += clip.entry.size;
        this.#learn(clip, text ?? clip.text);
        onText(clip);
      }
    });
  }

  #learn(clip: Clip, text: string): void {
    const { name = '', type = '', preview } = clip.entry;
    clip.isSecret = text !== '' && (this.#secrecy.isSecret?.(text) ?? false);
    clip.text = clip.isSecret ? '' : text;
    // Or "text" would find every text.
    clip.searched = folded([clip.text, name, preview === undefined ? type : ''].join('\n'));
  }
}
