// A channel's clips, kept up to date, and the state of the connection.
import { history, list, remove, type HistoryEntry } from '../client/catalogue.js';
import { senderOf, type ClipInfo } from '../client/clip-info.js';
import type { CallOptions, Context } from '../client/context.js';
import { paste, type PasteOptions } from '../client/paste.js';
import { watch } from '../client/watch.js';
import { hasCode } from '../protocol/errors.js';
import { SECOND } from '../protocol/units.js';
import { BlobBuilder, checkSize } from './blobs.js';
import { Card } from './card.js';
import { DiskSpool } from './disk-spool.js';
import { acting, announce, element, input, part, sentence } from './dom.js';
import { transferring } from './transfers.js';

const PAGE_SIZE = 30;
const SEARCH_DELAY = 200;
const RETRY_DELAY = 10 * SECOND;

function showConnection(text: string, className: '' | 'up' | 'down'): void {
  Object.assign(part('connection'), { textContent: text, className, hidden: false });
}

function showState(text: string, isError = false): void {
  Object.assign(part('state'), {
    textContent: text,
    className: isError ? 'placeholder error' : 'placeholder',
  });
}

export class Board {
  channel = '';
  readonly #context: Context;
  /** By the clip's id. */
  readonly #cards = new Map<number, Card>();
  #shown = PAGE_SIZE;
  #isPlain = false;
  #watching = new AbortController();
  #refreshing = new AbortController();

  constructor(context: Context, channel: string) {
    this.#context = context;
    let searchTimer: ReturnType<typeof setTimeout> | undefined;
    input('search').oninput = () => {
      clearTimeout(searchTimer);
      searchTimer = setTimeout(this.refresh, SEARCH_DELAY);
    };
    input('channel').value = channel;
    input('channel').onchange = () => this.#switchTo(input('channel').value);
    input('channel').onfocus = () => void this.#offerChannels().catch(() => undefined);
    part('more').onclick = () => {
      this.#shown += PAGE_SIZE;
      this.refresh();
    };
    part('fetch').onclick = acting(() =>
      transferring('Receiving the clip', (call) => this.#fetchPlain(call)),
    );
    // The relay announces new clips, but not those that another device has taken.
    document.addEventListener('visibilitychange', () => document.hidden || this.refresh());
    addEventListener('beforeunload', (event) => {
      const holdsLastCopy = [...this.#cards.values()].some((card) => card.isLastCopy);
      if (holdsLastCopy || part('transfers').childElementCount > 0) event.preventDefault();
    });
    setInterval(() => this.#cards.forEach((card) => card.tick()), 15 * SECOND);
    this.#showRights();
    this.#switchTo(channel);
  }

  async depth(): Promise<number | undefined> {
    if (this.#isPlain) return undefined;
    return (await list(this.#context, {})).find(({ channel }) => channel === this.channel.normalize())?.keep;
  }

  readonly refresh = (): void => {
    if (this.#isPlain) return;
    this.#refreshing.abort();
    const { signal } = (this.#refreshing = new AbortController());
    this.#load(signal).catch((error: unknown) => {
      if (!signal.aborted && part('clips').childElementCount === 0) showState(sentence(error), true);
    });
  };

  /** A device learns its keys from the roster, so this can change once it has connected. */
  #showRights(): void {
    const { keys, membership } = this.#context;
    const current = membership?.record ? membership.keysAt(membership.record.epoch) : keys;
    part('composer').hidden = !current?.signer;
  }

  #switchTo(channel: string): void {
    this.channel = channel;
    this.#watching.abort();
    this.#refreshing.abort();
    const { signal } = (this.#watching = new AbortController());
    this.#keepOnly([]);
    this.#shown = PAGE_SIZE;
    showState('Loading…');
    showConnection('Connecting…', '');
    this.#follow(signal).catch((error: unknown) => {
      if (signal.aborted) return;
      if (hasCode(error, 'unsupported') && !this.#context.membership?.record?.epoch)
        return this.#becomePlain();
      showConnection('Not connected', 'down');
      this.#showRights();
      if (hasCode(error, 'revoked')) {
        this.#keepOnly([]);
        part('composer').hidden = true;
        return showState(`${sentence(error)} To come back, forget this device and join again.`, true);
      }
      showState(
        sentence(error) +
          (hasCode(error, 'handshake', 'denied')
            ? ' These keys may no longer be valid: forget this device, and join again.'
            : ''),
        true,
      );
      setTimeout(() => signal.aborted || this.#switchTo(channel), RETRY_DELAY);
    });
  }

  async #follow(signal: AbortSignal): Promise<void> {
    const onWatching = (): void => {
      showConnection('Connected', 'up');
      this.#showRights();
      this.refresh();
    };
    const onRetry = (): void => {
      showConnection('Reconnecting…', '');
      if (this.#cards.size === 0) showState('The relay cannot be reached. This page keeps trying.', true);
    };
    for await (const { info } of watch(this.#context, {
      channel: this.channel,
      maxSize: 0,
      signal,
      onWatching,
      onRetry,
    })) {
      if (info.device !== this.#context.device())
        announce(`New clip${info.device ? ` from ${info.device}` : ''}`);
      this.refresh();
    }
  }

  async #load(signal: AbortSignal): Promise<void> {
    const search = input('search').value;
    const entries = (await history(this.#context, { channel: this.channel, search, signal })).filter(
      ({ size }) => size > 0,
    );
    signal.throwIfAborted();
    const cards = entries.slice(0, this.#shown).map((entry) => this.#cards.get(entry.id) ?? this.#add(entry));
    this.#keepOnly(cards);
    part('more').hidden = entries.length <= this.#shown;
    const nothing = search
      ? 'No clip matches.'
      : 'No clips here yet. Send one above, or run pk copy on another machine.';
    showState(this.#cards.size === 0 ? nothing : '');
    // A preview that fails leaves its card as it is, and the buttons report for themselves.
    for (const card of cards) if (!signal.aborted) await card.loadPreview(signal).catch(() => undefined);
  }

  #add(entry: HistoryEntry): Card {
    const { id, channel } = entry;
    const card: Card = new Card(
      { ...entry, device: entry.device && senderOf(this.#context, entry) },
      {
        fetch: async (call) => (await this.#receive({ ...call, channel, id })).content,
        fetchInto: (sink, call) =>
          paste(
            { ...this.#context, createSpool: () => new DiskSpool() },
            () => sink,
            { ...call, channel, id },
            false,
          ),
        remove: async () => {
          if (!card.isLastCopy)
            await remove(this.#context, entry, {}).catch(
              (error: unknown) => hasCode(error, 'empty') || Promise.reject(error as Error),
            );
          card.isLastCopy = false;
          part('clips-heading').focus();
          announce('Deleted');
          this.refresh();
        },
      },
    );
    this.#cards.set(id, card);
    return card;
  }

  /** Cards that stay are not moved, so that focus and selections survive. */
  #keepOnly(wanted: Card[]): void {
    for (const [id, card] of this.#cards) {
      if (wanted.includes(card) || card.isLastCopy) continue;
      card.dispose();
      this.#cards.delete(id);
    }
    let next: Element | null = null;
    for (const [, { element: item }] of [...this.#cards].sort(([a], [b]) => a - b)) {
      if (!item.isConnected) part('clips').insertBefore(item, next);
      next = item;
    }
  }

  async #receive(options: PasteOptions): Promise<{ info: ClipInfo; content: Blob }> {
    const sink = new BlobBuilder();
    let opened: ClipInfo | undefined;
    const open = (info: ClipInfo): BlobBuilder => (checkSize((opened = info).size, 'the clip'), sink);
    const info = await paste(this.#context, open, options, false).catch((error: unknown) => {
      // The content is whole and verified, and may be gone from the relay.
      if (opened && hasCode(error, 'unconfirmed')) return opened;
      throw error;
    });
    return { info, content: sink.blob };
  }

  async #offerChannels(): Promise<void> {
    const names = (await list(this.#context, {})).map(({ channel }) => channel).filter(Boolean);
    part('channels').replaceChildren(...names.map((value) => element('option', { value })));
  }

  /** piknik's relay has a clip and nothing more. */
  #becomePlain(): void {
    this.#isPlain = true;
    this.channel = '';
    part('filters').hidden = part('options').hidden = true;
    part('plain').hidden = false;
    showConnection('piknik relay', 'up');
    showState('');
  }

  async #fetchPlain(call: CallOptions): Promise<void> {
    this.#keepOnly([]);
    const received = await this.#receive(call).catch((error: unknown) =>
      hasCode(error, 'empty') ? undefined : Promise.reject(error as Error),
    );
    showState(received?.content.size ? '' : 'The clipboard is empty.');
    if (!received?.content.size) return;
    const card = new Card(received.info, { fetch: () => Promise.resolve(received.content) });
    await card.show(received.content);
    this.#cards.set(0, card);
    this.#keepOnly([card]);
  }
}
