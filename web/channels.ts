// The list that a channel is picked from.
import { confirmed } from './dialog.js';
import { acting, byId, element } from './dom.js';

/** No channel's name has a control character. */
const NEW = '\n';

export class ChannelList {
  readonly #select = byId('channel', HTMLSelectElement);
  readonly #names = new Set(['']);
  #current: string;

  /** The tab's history keeps the choice over a reload, and no storage is needed. */
  constructor(usual: string, onPick: (channel: string) => void) {
    const { channel } = (history.state ?? {}) as { channel?: unknown };
    this.#current = typeof channel === 'string' ? channel : usual;
    this.offer([usual, this.#current]);
    this.#select.onchange = acting(async () => {
      const picked = this.#select.value;
      this.#select.value = this.#current;
      this.#current = picked === NEW ? await askForName() : picked;
      this.offer([this.#current]);
      history.replaceState({ channel: this.#current }, '');
      onPick(this.#current);
    });
  }

  get current(): string {
    return this.#current;
  }

  /** The list is rebuilt only when it grows, since that would close it under the user's finger. */
  offer(names: string[]): void {
    for (const name of names) this.#names.add(name);
    if (this.#select.length !== this.#names.size + 1) {
      const options = [...this.#names]
        .sort()
        .map((value) => element('option', { value }, value || 'Default channel'));
      this.#select.replaceChildren(...options, element('option', { value: NEW }, 'New channel…'));
    }
    this.#select.value = this.#current;
  }
}

function askForName(): Promise<string> {
  const name = element('input', {
    autocomplete: 'off',
    autocapitalize: 'none',
    maxLength: 128,
    autofocus: true,
  });
  return confirmed('New channel', 'Open it', [element('label', {}, 'Its name', name)], () =>
    name.value.trim().normalize(),
  );
}
