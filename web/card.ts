// One clip in the list.
import type { ClipInfo } from '../client/clips/info.js';
import type { CallOptions } from '../client/context.js';
import { MAX_HELD_BY_PAGE } from '../client/links/page-limit.js';
import { asText, SAMPLE_SIZE, sniff } from '../client/media-type.js';
import { KiB, MiB } from '../crypto/bytes.js';
import { formatDuration, formatSize, MINUTE, DAY } from '../protocol/units.js';
import { safeName } from './archive/names.js';
import { SMALL } from './blobs.js';
import { copyToClipboard } from './clipboard.js';
import { announce, button, element, showProblem } from './dom.js';
import { canShare, nameOf, share } from './download.js';
import { listingOf, saveAsZip, zipName } from './folder.js';
import { IMAGE_TYPES, kindOf, webAddress } from './kind.js';
import { hold, save, supplyOf, type Supply } from './saving/save.js';
import { transferring } from './transfers.js';

/** Up to these sizes a clip is fetched for its preview. */
const PREVIEWED_TEXT = 64 * KiB;
const PREVIEWED_IMAGE = 8 * MiB;

export interface CardActions {
  fetch: Supply;
  link?: (content: Supply) => Promise<void>;
  /** Absent if this device or its relay cannot delete one clip. */
  remove?: () => Promise<void>;
  pin?: () => Promise<void>;
}

export class Card {
  readonly element = element('li', { className: 'card' });
  /** A read-once clip that has been opened. This card is now its only copy. */
  isLastCopy = false;
  #info: ClipInfo;
  readonly #actions: CardActions;
  readonly #facts = element('span', { className: 'facts grow' });
  #content: Blob | undefined;
  #text: string | undefined;
  #imageUrl: string | undefined;
  #listing: HTMLElement | undefined;

  constructor(info: ClipInfo, actions: CardActions) {
    this.#info = info;
    this.#actions = actions;
    this.#render();
  }

  /** A read-once clip is never fetched unasked. */
  async loadPreview(signal: AbortSignal): Promise<void> {
    const { once, size, type = '', preview } = this.#info;
    const limit = IMAGE_TYPES.includes(type) ? PREVIEWED_IMAGE : preview === undefined ? -1 : PREVIEWED_TEXT;
    if (!once && !this.#content && size <= limit) await this.show(await this.#hold({ signal }));
  }

  /** The content's own bytes decide how it is shown, and not the type that its sender gave. */
  async show(content: Blob): Promise<void> {
    const start = new Uint8Array(await content.slice(0, PREVIEWED_TEXT).arrayBuffer());
    this.#content = content;
    this.#info = { ...this.#info, preview: undefined, ...sniff(start.subarray(0, SAMPLE_SIZE)) };
    const { type = '', preview } = this.#info;
    if (preview !== undefined) this.#text = asText(start, content.size > start.length);
    if (IMAGE_TYPES.includes(type))
      this.#imageUrl = URL.createObjectURL(content.slice(0, content.size, type));
    this.#render();
  }

  tick(): void {
    const { time, device, retired, size, expires = Infinity } = this.#info;
    const [age, left] = [Date.now() - time, expires - Date.now()];
    const expiry =
      !this.isLastCopy && left < DAY
        ? ` · ${left > 0 ? `expires in ${formatDuration(left)}` : 'expired'}`
        : '';
    const from = [
      ...(device ? [element('bdi', {}, device), ' · '] : []),
      ...(retired ? ['under old keys · '] : []),
    ];
    this.#facts.replaceChildren(
      `${age < MINUTE ? 'just now' : `${formatDuration(age)} ago`} · `,
      ...from,
      formatSize(size) + expiry,
    );
  }

  dispose(): void {
    if (this.#imageUrl) URL.revokeObjectURL(this.#imageUrl);
    this.element.remove();
  }

  get #supply(): Supply {
    return this.#content ? supplyOf(this.#content) : this.#actions.fetch;
  }

  async #hold(call: CallOptions): Promise<Blob> {
    return (await hold(this.#info.size, this.#actions.fetch, call)).held;
  }

  async #get(): Promise<Blob> {
    return (
      this.#content ?? transferring(`Receiving ${this.#info.name ?? 'the clip'}`, (call) => this.#hold(call))
    );
  }

  /** Returns the content, if the page has it. */
  async #download(): Promise<Blob | undefined> {
    const { size, once } = this.#info;
    const name = safeName(nameOf(this.#info));
    const { held } = await save({ name, size, isLastCopy: once && !this.#content }, this.#supply);
    announce(`${name} is in your downloads`);
    return held;
  }

  async #zip(): Promise<void> {
    const name = safeName(zipName(this.#info.name));
    const { lack } = await saveAsZip({ name, size: this.#info.size }, this.#supply);
    if (lack) showProblem(new Error(lack));
    announce(`${name} is in your downloads`);
  }

  async #list(): Promise<void> {
    const tar = this.#info.size <= SMALL ? supplyOf(await this.#get()) : this.#supply;
    this.#listing = await transferring('Reading the list of files', (call) => listingOf(tar, call));
    this.#render();
    this.#listing.querySelector('button')?.focus();
  }

  async #open(): Promise<void> {
    if (this.isLastCopy) return;
    // Marked first: the relay's list will soon lack this clip, and the card must stay.
    this.isLastCopy = true;
    try {
      const content = await (this.#info.size <= SMALL ? this.#get() : this.#download());
      if (content) await this.show(content);
    } finally {
      this.isLastCopy = this.#content !== undefined;
    }
    this.element.querySelector('button')?.focus();
  }

  #buttons(kind: string): (HTMLElement | false | undefined)[] {
    const info = this.#info;
    const { remove, link } = this.#actions;
    const deletion = remove && button(this.isLastCopy ? 'Discard' : 'Delete', remove, 'quiet last');
    if (info.once && !this.#content) return [button('Open once', () => this.#open()), deletion];
    const isImage = kind === 'image';
    const canCopy = info.size <= SMALL && (isImage ? isSecureContext : info.preview !== undefined);
    const wholeText = info.size <= PREVIEWED_TEXT ? this.#text : undefined;
    const href = kind === 'link' && this.#text !== undefined && webAddress(this.#text);
    return [
      canCopy &&
        button('Copy', () =>
          copyToClipboard(this.#get(), info, isImage, wholeText).then(() => announce('Copied')),
        ),
      kind === 'folder' && !this.#listing && button('List files', () => this.#list()),
      kind === 'folder' && button('Save as zip', () => this.#zip()),
      (kind !== 'folder' || info.size > SMALL) && button('Download', () => this.#download()),
      link && button('Link', () => link(this.#supply)),
      info.size <= MAX_HELD_BY_PAGE &&
        canShare(info) &&
        button('Share', async () => share(await this.#get(), info)),
      href
        ? element('a', { className: 'button', href, target: '_blank', rel: 'noopener noreferrer' }, 'Open')
        : undefined,
      !info.once && this.#actions.pin && button('Pin', this.#actions.pin),
      deletion,
    ];
  }

  #render(): void {
    const { name, once, preview } = this.#info;
    const kind = kindOf(this.#info, this.#text);
    const text = (this.#text ?? preview)?.trimEnd();
    const focused = this.element.contains(document.activeElement)
      ? document.activeElement?.textContent
      : undefined;
    const isOpened = once && this.#content !== undefined;
    const badge = element('span', { className: once ? 'badge once' : 'badge' }, once ? 'read once' : kind);
    const parts = [
      element('div', { className: 'row' }, badge, this.#facts),
      name !== undefined &&
        element(
          'p',
          { className: 'name' },
          element('bdi', {}, kind === 'folder' ? name.replace(/\.tar$/, '') : name),
        ),
      this.#imageUrl && element('img', { src: this.#imageUrl, alt: name ?? 'An image' }),
      text && element('pre', { className: `${kind.toLowerCase()}${isOpened ? ' whole' : ''}` }, text),
      once &&
        element(
          'p',
          { className: 'hint' },
          isOpened
            ? 'It is gone from the relay. Save it before you leave this page.'
            : 'Opening it deletes it from the relay.',
        ),
      element('div', { className: 'row' }, ...this.#buttons(kind)),
      this.#listing,
    ];
    this.element.replaceChildren(...parts.filter((each) => each instanceof HTMLElement));
    this.tick();
    for (const each of this.element.querySelectorAll('button'))
      if (each.textContent === focused) each.focus();
  }
}
