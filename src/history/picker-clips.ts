// The pins and the history as the picker has them: listed at once, with texts and pictures fetched afterwards.
import {
  entriesOf,
  folded,
  hasText,
  listingsOf,
  peek,
  wholePreview,
  type HistoryEntry,
} from '../../client/clips/history.js';
import { noPins } from '../../client/clips/pins.js';
import { withDialer, type Dialer } from '../../client/connection/dialer.js';
import { channelOf, type CallOptions, type Context } from '../../client/context.js';
import { asText } from '../../client/media-type.js';
import { KiB, MiB, toHex, utf8 } from '../../crypto/bytes.js';
import { sha256 } from '../../crypto/primitives.js';
import { isIgnored, type SyncSettings } from '../../desktop/agent/policy.js';
import { entryOf, IMAGE_TYPES, textEntry } from '../../desktop/entries/entry.js';
import { endsWithin } from '../../io/time-limit.js';
import { hasCode, PkError } from '../../protocol/errors.js';
import type { Listing } from '../../protocol/extended/messages.js';
import { SECOND } from '../../protocol/units.js';
import { holdsNoClip } from '../terminal/table.js';

/** Texts up to this size are fetched first, so that a few long ones cannot use up `MAX_PREFETCHED`. */
const SHORT = 32 * KiB;
/** Past this, a text is fetched only when it is selected, and no more pictures are. */
const MAX_PREFETCHED = 32 * MiB;
const MAX_PICTURE = 8 * MiB;

export interface Clip {
  readonly entry: HistoryEntry;
  /** As much as is known and may be shown. */
  text: string;
  /** What a search looks in: the text, and then the name and the type. */
  searched: string;
  /** More of its text can be fetched. */
  isPending: boolean;
  isSecret: boolean;
  /** `null` once fetching has given none. */
  picture?: Uint8Array | null;
  /** Equal clips have the same, once their content is known. */
  likeness?: string;
}

/** The clips that a view is showing, whose content is fetched first. */
export interface InSight {
  selected?: Clip;
  /** Those whose picture it can draw. */
  drawn: Clip[];
}

export const isPicture = ({ type = '', once }: HistoryEntry): boolean => !once && IMAGE_TYPES.includes(type);

/** One line about a clip, with at most `length` code units of its text. It is not escaped. */
export function summaryOf({ entry, text, isSecret }: Clip, length: number): string {
  const { name, type, once, retired, preview } = entry;
  const start = text.trimStart().slice(0, length).replace(/\s+/g, ' ');
  const marks = [once && '(read once)', isSecret && '(hidden)', retired && '(old keys)', name && `[${name}]`];
  return [...marks, preview === undefined ? type : start].filter(Boolean).join(' ');
}

export class Clips {
  /** The pins and then the history, each newest first. */
  all: Clip[] = [];
  readonly #context: Context;
  readonly #settings: SyncSettings;
  readonly #listings = new Map<Clip, Listing>();
  #fetched = 0;

  constructor(context: Context, settings: SyncSettings) {
    this.#context = context;
    this.#settings = settings;
  }

  /** Fails if there is nothing to pick. */
  async listAll(call: CallOptions, onlyPins = false): Promise<void> {
    const parts = onlyPins ? (['pins'] as const) : (['history', 'pins'] as const);
    for (const part of parts) await this.list(call, part);
    const reason = onlyPins ? 'There are no pins' : holdsNoClip(this.#context.channel);
    if (this.all.length === 0) throw new PkError('empty', `there is nothing to pick. ${reason}`);
  }

  /** Lists the pins afresh, or the `most` newest clips of the history. */
  async list(call: CallOptions, part: 'pins' | 'history', most = Infinity): Promise<void> {
    const pinned = part === 'pins';
    const listed = await withDialer(this.#context, call, (dialer) =>
      this.#listed(dialer, call, pinned, most),
    ).catch((error: unknown) => (pinned ? noPins(error) : Promise.reject(error as Error)));
    const others = this.all.filter(({ entry }) => Boolean(entry.pinned) !== pinned);
    this.all = pinned ? [...listed, ...others] : [...others, ...listed];
  }

  /** Equal clips appear once, as the first of them. */
  distinct(): Clip[] {
    const seen = new Set<string>();
    return this.all.filter(({ likeness }) => !likeness || (!seen.has(likeness) && seen.add(likeness)));
  }

  /** The clip, and all that are known to equal it. */
  equalTo(clip: Clip): Clip[] {
    return this.all.filter((each) => each === clip || (clip.likeness && each.likeness === clip.likeness));
  }

  /** The clip whose content is to be fetched next. */
  next({ selected, drawn }: InSight): Clip | undefined {
    if (selected?.isPending) return selected;
    if (this.#fetched >= MAX_PREFETCHED) return undefined;
    const pending = this.all.filter(({ isPending }) => isPending);
    const lacksPicture = ({ entry, picture }: Clip): boolean =>
      picture === undefined && isPicture(entry) && entry.size <= MAX_PICTURE;
    return drawn.find(lacksPicture) ?? pending.find(({ entry }) => entry.size <= SHORT) ?? pending[0];
  }

  /** Fetches on one connection, for as long as there is a `next`. None is claimed. */
  fetch(inSight: () => InSight, onContent: (clip: Clip) => void, call: CallOptions): Promise<void> {
    return withDialer(this.#context, call, async (dialer) => {
      for (let clip; (clip = this.next(inSight()));) {
        const listing = this.#listings.get(clip);
        const content =
          listing &&
          (await peek(
            this.#context,
            dialer,
            channelOf(this.#context, { channel: clip.entry.channel }).id,
            listing,
            clip.entry,
          ).catch((error: unknown): undefined => {
            if (!hasCode(error, 'empty', 'expired', 'unverified')) throw error;
          }));
        this.#fetched += clip.entry.size;
        if (clip.isPending) this.#learn(clip, (content && asText(content)) ?? clip.text);
        clip.picture = content && entryOf(content)?.kind === 'image' ? content : null;
        clip.likeness = content && likenessOf(clip.entry, content);
        clip.isPending = false;
        onContent(clip);
      }
    });
  }

  async #listed(dialer: Dialer, call: CallOptions, pinned: boolean, most: number): Promise<Clip[]> {
    const channel = channelOf(this.#context, { ...call, pinned }).id;
    const listings = (await listingsOf(dialer, channel)).slice(0, most);
    return (await entriesOf(this.#context, dialer, channel, listings, call)).map((entry) => {
      const known = this.all.find((clip) => pinned && clip.entry.pinned && clip.entry.id === entry.id);
      if (known) return known;
      const whole = entry.once ? undefined : wholePreview(entry);
      const isPending = hasText(entry) && whole === undefined;
      const likeness = whole === undefined ? undefined : likenessOf(entry, utf8(whole));
      const clip = { entry, text: '', searched: '', isPending, isSecret: false, likeness };
      // The start of a text is not shown while the rest might still match `Ignore`.
      const isUnjudged = isPending && this.#settings.ignore.length > 0;
      this.#learn(clip, entry.once || isUnjudged ? '' : (entry.preview ?? ''));
      const listing = listings[entry.item - 1];
      if (listing) this.#listings.set(clip, listing);
      return clip;
    });
  }

  /** What `[Sync] Ignore` keeps from the relay is kept off the screen too. So is a text that it cannot judge in time. */
  #learn(clip: Clip, text: string): void {
    const { name = '', type = '', preview } = clip.entry;
    clip.isSecret = text !== '' && this.#settings.ignore.length > 0;
    if (clip.isSecret) endsWithin(SECOND, () => (clip.isSecret = isIgnored(this.#settings, textEntry(text))));
    clip.text = clip.isSecret ? '' : text;
    // Or "text" would find every text.
    clip.searched = folded([clip.text, name, preview === undefined ? type : ''].join('\n'));
  }
}

const likenessOf = ({ name = '' }: HistoryEntry, content: Uint8Array): string =>
  toHex(sha256(content)) + name;
