// A channel's pins, folded away above its clips.
import type { HistoryEntry } from '../client/clips/history.js';
import { noPins, pin, pins } from '../client/clips/pins.js';
import type { Context } from '../client/context.js';
import type { Card } from './card.js';
import { announce, element, part, sentence } from './dom.js';

export class Pins {
  readonly #context: Context;
  readonly #cardOf: (entry: HistoryEntry) => Card;
  /** By the pin's id. */
  readonly #cards = new Map<number, Card>();
  /** Channels on which this device may have no pins. Asking at each refresh would fill the relay's log. */
  readonly #barred = new Set<string>();
  readonly #summary = element('summary');
  readonly #hint = element('p', { className: 'hint' });
  readonly #list = element('ul', { className: 'stack' });
  readonly #fold = element(
    'details',
    { id: 'pins', className: 'card', hidden: true },
    this.#summary,
    this.#hint,
    this.#list,
  );

  constructor(context: Context, cardOf: (entry: HistoryEntry) => Card) {
    this.#context = context;
    this.#cardOf = cardOf;
    this.#fold.ontoggle = () => void this.#preview(new AbortController().signal);
    part('clips-heading').before(this.#fold);
  }

  async add({ channel, id }: HistoryEntry): Promise<void> {
    await pin(this.#context, { channel, id });
    this.#fold.open = true;
    announce('Pinned');
  }

  async load(options: { channel: string; search: string; signal: AbortSignal }): Promise<void> {
    let hint = 'A pin stays on every device until you delete it.';
    const onWarning = (warning: Error): void => void (hint = sentence(warning));
    const bar = (error: unknown): never[] => {
      const none = noPins(error);
      this.#barred.add(options.channel);
      return none;
    };
    if (this.#barred.has(options.channel)) return;
    const entries = await pins(this.#context, { ...options, onWarning }).catch(bar);
    options.signal.throwIfAborted();
    this.#hint.textContent = hint;
    this.#fold.open ||= options.search !== '' && entries.length > 0;
    this.show(entries);
    void this.#preview(options.signal);
  }

  /** Cards that stay are not moved, so that focus and selections survive. */
  show(entries: HistoryEntry[]): void {
    for (const [id, card] of this.#cards) {
      if (entries.some((entry) => entry.id === id)) continue;
      card.dispose();
      this.#cards.delete(id);
    }
    let next: Element | null = null;
    for (const entry of [...entries].reverse()) {
      const card = this.#cards.get(entry.id) ?? this.#cardOf(entry);
      this.#cards.set(entry.id, card);
      if (!card.element.isConnected) this.#list.insertBefore(card.element, next);
      next = card.element;
    }
    this.#summary.textContent = `Pins (${entries.length})`;
    this.#fold.hidden = entries.length === 0;
  }

  async #preview(signal: AbortSignal): Promise<void> {
    for (const card of this.#cards.values())
      if (this.#fold.open && !signal.aborted) await card.loadPreview(signal).catch(() => undefined);
  }
}
