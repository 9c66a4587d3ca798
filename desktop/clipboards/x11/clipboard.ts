import { pathToFileURL } from 'node:url';
import type { OwnerEvent } from 'x11';
import { utf8 } from '../../../crypto/bytes.js';
import { onAbort } from '../../../protocol/abort.js';
import { PkError } from '../../../protocol/errors.js';
import {
  RESTORE_TIME,
  type Clipboard,
  type Entry,
  type FileOffer,
  type Nothing,
  type Reading,
  type ReadOptions,
  type Written,
} from '../../clipboard.js';
import { PNG } from '../../entry.js';
import { FILES, PK_MARK, readTyped, UTF8_TEXT, type TypedSource } from '../typed.js';
import { NONE, X11Connection } from './connection.js';
import { startHolder } from './holder.js';
import { SelectionOwner, type Targets } from './owner.js';
import { SelectionReader } from './reader.js';

function textTargets(bytes: Uint8Array): Targets {
  const text = Buffer.from(bytes).toString();
  const targets = Object.fromEntries([...UTF8_TEXT, 'TEXT'].map((type) => [type, bytes]));
  // STRING is Latin-1, which cannot hold every text.
  if (/[\u0100-\uffff]/.test(text)) return targets;
  return { ...targets, STRING: text.length === bytes.length ? bytes : Buffer.from(text, 'latin1') };
}

const ownSource = (targets: Targets): TypedSource => ({
  types: () => Promise.resolve(Object.keys(targets)),
  fetch: (type) => Promise.resolve(targets[type]),
});

/** A program that is about to exit hands its content to the one that owns CLIPBOARD_MANAGER. */
async function wentToManager(
  connection: X11Connection,
  [owner, previous]: [number, number],
): Promise<boolean> {
  const manager = await connection.ownerOf(await connection.atom('CLIPBOARD_MANAGER'));
  return (
    manager !== NONE && connection.isSameClient(owner, manager) && !connection.isSameClient(previous, manager)
  );
}

interface Display {
  connection: X11Connection;
  reader: SelectionReader;
  owner: SelectionOwner;
}

export class X11Clipboard implements Clipboard {
  readonly name = 'x11';
  /** `:0`, `:0.1` and `unix:0` share a clipboard. */
  readonly place = (process.env.DISPLAY ?? '').replace(/^unix(?=:)|\.\d+$/g, '');
  #opening: Promise<Display> | undefined;
  /** Set while it is watched, when this process is there to serve what it writes. */
  #watched: Display | undefined;
  /** The present owner, and the one before. */
  #owners: [number, number] = [NONE, NONE];
  /** Aborts when the owner changes. */
  #tenure = new AbortController();
  #onChange: (() => void) | undefined;
  #copies = 0;
  #wasSecret = false;
  #exitedAt = -Infinity;
  #followsExit = false;

  async read(maxBytes: number, { evenSecret, signal }: ReadOptions = {}): Promise<Reading | Nothing> {
    const { connection, reader, owner } = await this.#open();
    const [owners, followsExit] = [this.#owners, this.#followsExit];
    const held = owners[0] === connection.window ? owner.held : undefined;
    const ended = AbortSignal.any(signal ? [signal, this.#tenure.signal] : [this.#tenure.signal]);
    const found = await readTyped(
      held ? ownSource(held.targets) : reader.source(ended),
      maxBytes,
      evenSecret,
    );
    if (found !== 'empty') this.#wasSecret = found === 'secret';
    if (typeof found !== 'object') return found;
    return followsExit || (await wentToManager(connection, owners)) ? { ...found, isRestored: true } : found;
  }

  write({ kind, bytes }: Entry): Promise<Written> {
    return this.#put(kind === 'image' ? { [PNG]: bytes } : textTargets(bytes));
  }

  offer({ path, image }: FileOffer): Promise<Written> {
    const uri = pathToFileURL(path).href;
    return this.#put({
      ...(image && { [PNG]: image }),
      [FILES]: utf8(`${uri}\r\n`),
      'x-special/gnome-copied-files': utf8(`copy\n${uri}`),
      ...textTargets(utf8(path)),
    });
  }

  async watch(onChange: () => void, onFailure: (error: Error) => void, signal: AbortSignal): Promise<void> {
    const display = await this.#open();
    this.#onChange = () => signal.aborted || onChange();
    onAbort(display.connection.closed, (error) => signal.aborted || onFailure(error));
    this.#watched = display;
  }

  async close(): Promise<void> {
    const display = await this.#opening?.catch(() => undefined);
    try {
      if (display?.owner.held) await startHolder(display.owner.held);
    } finally {
      display?.connection.close();
    }
  }

  /** A selection of that name is held for as long as the connection lasts. */
  async claim(name: string): Promise<boolean> {
    const { connection } = await this.#open();
    const selection = await connection.atom(`PK_AGENT_${name}`);
    if ((await connection.ownerOf(selection)) !== NONE) return false;
    connection.client.SetSelectionOwner(connection.window, selection, await connection.now());
    return (await connection.ownerOf(selection)) === connection.window;
  }

  #open(): Promise<Display> {
    return (this.#opening ??= X11Connection.open().then(async (connection) => {
      await connection.listenToOwners((event) => this.#noteOwner(connection, event));
      return { connection, reader: new SelectionReader(connection), owner: new SelectionOwner(connection) };
    }));
  }

  async #put(content: Targets): Promise<Written> {
    const targets = { ...content, [PK_MARK]: utf8('1') };
    if (!this.#watched) return startHolder({ targets }).then(() => 'written');
    const copies = this.#copies;
    const time = await this.#watched.connection.now();
    // A copy before `time` has been heard of by now, and the server refuses to replace one after it.
    if (copies !== this.#copies) return 'overtaken';
    await this.#watched.owner.own(targets, time);
    return 'written';
  }

  #noteOwner(connection: X11Connection, { subtype, owner }: OwnerEvent): void {
    // Any other subtype says that the owner is gone.
    if (subtype !== 0) {
      this.#exitedAt = this.#wasSecret ? -Infinity : performance.now();
    } else if (owner !== NONE) {
      if (owner !== connection.window) this.#copies++;
      this.#owners = [owner, this.#owners[0]];
      this.#followsExit = performance.now() - this.#exitedAt < RESTORE_TIME;
      this.#exitedAt = -Infinity;
    }
    this.#tenure.abort(new PkError('clipboard', 'the clipboard changed while it was read'));
    this.#tenure = new AbortController();
    this.#onChange?.();
  }
}
