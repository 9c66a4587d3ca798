// A channel's clips, kept up to date, and the state of the connection.
import { clearOne } from '../client/clips/clear.js';
import { history, list, type HistoryEntry } from '../client/clips/history.js';
import { paste } from '../client/clips/paste.js';
import { watch } from '../client/clips/watch.js';
import type { CallOptions } from '../client/context.js';
import { senderOf, type GroupContext } from '../client/devices/identity.js';
import { hasCode, hasReason } from '../protocol/errors.js';
import { SECOND } from '../protocol/units.js';
import { BlobBuilder } from './blobs.js';
import { Card } from './card.js';
import { ChannelList } from './channels.js';
import { acting, announce, input, part, sentence, showProblem } from './dom.js';
import { makeLink } from './make-link.js';
import { showDepth } from './options.js';
import { Pins } from './pins.js';
import { supplyOf } from './saving/save.js';
import { transferring } from './transfers.js';

const PAGE_SIZE = 30;
const SEARCH_DELAY = 200;
const RETRY_DELAY = 10 * SECOND;
const LOOK_INTERVAL = 5 * SECOND;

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
  readonly #context: GroupContext;
  /** By the clip's id. */
  readonly #cards = new Map<number, Card>();
  #shown = PAGE_SIZE;

  #isLoading = false;
  readonly #mayLink: boolean;
  readonly #channels: ChannelList;
  readonly #pins: Pins;
  #watching = new AbortController();
  #refreshing = new AbortController();

  /** Without `mayLink`, this page's address is no place for a link. */
  constructor(context: GroupContext, channel: string, mayLink: boolean) {
    this.#mayLink = mayLink;
    this.#channels = new ChannelList(channel, (picked) => this.#switchTo(picked));
    this.#context = context;
    this.#pins = new Pins(context, (entry) => this.#add(entry));
    let searchTimer: ReturnType<typeof setTimeout> | undefined;
    input('search').oninput = () => {
      clearTimeout(searchTimer);
      searchTimer = setTimeout(this.refresh, SEARCH_DELAY);
    };
    part('more').onclick = () => {
      this.#shown += PAGE_SIZE;
      this.refresh();
    };
    part('fetch').onclick = acting(() =>
      transferring('Receiving the clip', (call) => this.#fetchPlain(call)),
    );
    // The relay announces new clips, but not those that another device has taken or cleared.
    document.addEventListener('visibilitychange', () => document.hidden || this.refresh());
    setInterval(() => {
      const isQuiet = !document.hidden && !this.#isLoading && input('search').value === '';
      if (isQuiet && part('connection').className === 'up' && !part('filters').hidden) this.refresh();
    }, LOOK_INTERVAL);
    addEventListener('beforeunload', (event) => {
      if ([...this.#cards.values()].some((card) => card.isLastCopy)) event.preventDefault();
    });
    setInterval(() => this.#cards.forEach((card) => card.tick()), 15 * SECOND);
    this.#showRights();
    this.#switchTo(this.#channels.current);
  }

  readonly refresh = (): void => {
    if (part('filters').hidden) return;
    this.#refreshing.abort();
    const { signal } = (this.#refreshing = new AbortController());
    this.#isLoading = true;
    void this.#load(signal)
      .catch((error: unknown) => {
        if (!signal.aborted && part('clips').childElementCount === 0) showState(sentence(error), true);
      })
      .finally(() => (this.#isLoading &&= signal !== this.#refreshing.signal));
  };

  /** A device learns its keys from the roster, so this can change once it has connected. */
  #showRights(): void {
    const { identity } = this.#context;
    part('composer').hidden = !identity.keysAt(identity.epoch())?.signer;
  }

  #switchTo(channel: string): void {
    this.channel = channel;
    this.#watching.abort();
    this.#refreshing.abort();
    const { signal } = (this.#watching = new AbortController());
    this.#keepOnly([]);
    this.#pins.show([]);
    this.#shown = PAGE_SIZE;
    showDepth(1);
    showState('Loading…');
    showConnection('Connecting…', '');
    this.#follow(signal).catch((error: unknown) => {
      if (signal.aborted) return;
      if (hasCode(error, 'unsupported') && this.#context.identity.epoch() === 0) return this.#becomePlain();
      if (hasReason(error, 'device-only-writes', 'key-only-writes')) {
        this.#showRights();
        part('filters').hidden = true;
        showConnection('Connected', 'up');
        return showState('This device may only send.');
      }
      showConnection('Not connected', 'down');
      this.#showRights();
      if (hasCode(error, 'revoked')) {
        this.#pins.show([]);
        this.#keepOnly([]);
        part('composer').hidden = true;
        part('rejoin').hidden = false;
        return showState(`${sentence(error)} It needs a new invitation.`, true);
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
    let wasCut = false;
    const onWatching = (): void => {
      // What failed while the relay was away is no longer true.
      if (wasCut) showProblem();
      showConnection('Connected', 'up');
      this.#showRights();
      this.refresh();
    };
    const onRetry = (): void => {
      wasCut = true;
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
      if (info.device !== this.#context.identity.name())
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
      : 'No clips here yet. Send one from here, or run pk copy on another machine.';
    showState(this.#cards.size === 0 ? nothing : '');
    await this.#showChannels(signal);
    await this.#pins.load({ channel: this.channel, search, signal });
    // A preview that fails leaves its card as it is, and the buttons report for themselves.
    for (const card of cards) if (!signal.aborted) await card.loadPreview(signal).catch(() => undefined);
  }

  #add(entry: HistoryEntry): Card {
    const { id, channel } = entry;
    const mayWrite = !part('composer').hidden;
    const card: Card = new Card(
      { ...entry, device: entry.device && senderOf(this.#context, entry) },
      {
        fetch: (sink, call) => paste(this.#context, () => sink, { ...call, channel, id }, false),
        link: mayWrite && this.#mayLink ? (fetch) => makeLink(this.#context, entry, fetch) : undefined,
        remove: !mayWrite
          ? undefined
          : async () => {
              if (!card.isLastCopy)
                await clearOne(this.#context, { channel, id }).catch(
                  (error: unknown) => hasCode(error, 'empty') || Promise.reject(error as Error),
                );
              card.isLastCopy = false;
              part('clips-heading').focus();
              announce('Deleted');
              this.refresh();
            },
        pin: mayWrite && !entry.pinned ? () => this.#pins.add(entry).then(this.refresh) : undefined,
      },
    );
    if (!entry.pinned) this.#cards.set(id, card);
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

  async #showChannels(signal: AbortSignal): Promise<void> {
    const channels = await list(this.#context, { signal });
    this.#channels.offer(channels.map(({ channel }) => channel));
    const keep = channels.find(({ channel }) => channel === this.channel)?.keep;
    // An empty channel is not listed, though it keeps its depth.
    if (keep) showDepth(keep);
  }

  /** piknik's relay has a clip and nothing more. */
  #becomePlain(): void {
    this.channel = '';
    part('filters').hidden = part('options').hidden = part('devices-panel').hidden = true;
    part('plain').hidden = false;
    showConnection('piknik relay', 'up');
    showState('');
  }

  async #fetchPlain(call: CallOptions): Promise<void> {
    this.#keepOnly([]);
    const builder = new BlobBuilder();
    const info = await paste(this.#context, () => builder, call, false).catch((error: unknown) =>
      hasCode(error, 'empty') ? undefined : Promise.reject(error as Error),
    );
    showState(info?.size ? '' : 'The clipboard is empty.');
    if (!info?.size) return;
    const card = new Card(info, { fetch: supplyOf(builder.blob) });
    await card.show(builder.blob);
    this.#cards.set(0, card);
    this.#keepOnly([card]);
  }
}
