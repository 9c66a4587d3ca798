import type { OwnerEvent } from 'x11';
import { onAbort } from '../../../protocol/abort.js';
import { PkError } from '../../../protocol/errors.js';
import {
  RESTORE_TIME,
  type Clipboard,
  type Entry,
  type Nothing,
  type Reading,
  type ReadOptions,
  type SavedFiles,
  type Selection,
  type Written,
} from '../../clipboard.js';
import { startKeeper } from '../keeper.js';
import { readTyped, targetsOf, type Targets, type TypedSource } from '../typed.js';
import { appsOf, HOLDING_TOOLS } from './apps.js';
import { NONE, X11Connection } from './connection.js';
import { SelectionOwner } from './owner.js';
import { SelectionReader } from './reader.js';

/** Shift, and the first three buttons. */
const SELECTING_KEYS = 0x701;

const ownSource = (targets: Targets): TypedSource => ({
  types: () => Promise.resolve(Object.keys(targets)),
  fetch: (type) => Promise.resolve(targets[type] ?? 'empty'),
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

async function isWindowManager(connection: X11Connection, window: number): Promise<boolean> {
  const manager = await connection.ownerOf(await connection.atom('WM_S0'));
  return manager !== NONE && connection.isSameClient(window, manager);
}

/** Some programs, such as Chromium, clear the selection on their way out. */
const isGone = (connection: X11Connection, window: number): Promise<boolean> =>
  connection.get(window, connection.atoms.TIMESTAMP, 0, 0).then(
    () => false,
    () => true,
  );

interface Display {
  connection: X11Connection;
  reader: SelectionReader;
  owner: SelectionOwner;
}

export class X11Clipboard implements Clipboard {
  readonly name = 'x11';
  readonly namesApps = true;
  /** `:0`, `:0.1` and `unix:0` share a clipboard. */
  readonly place = (process.env.DISPLAY ?? '').replace(/^unix(?=:)|\.\d+$/g, '');
  readonly #selection: Selection;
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
  /** Of the last owner. */
  #apps: Promise<string[]> = Promise.resolve([]);
  /** A program has said that the selection has no owner. */
  #isDisowned = false;
  /** The owner before the present one did that. */
  #followsDisowning = false;

  constructor(selection: Selection = 'clipboard') {
    this.#selection = selection;
  }

  async read(maxBytes: number, options: ReadOptions = {}): Promise<Reading | Nothing> {
    const { connection, reader, owner } = await this.#open();
    const [owners, followsExit, followsDisowning] = [this.#owners, this.#followsExit, this.#followsDisowning];
    if (this.#isDisowned) {
      // A tool's exit follows from the clearing.
      const isTool = (await this.#apps).some((name) => HOLDING_TOOLS.includes(name));
      return !isTool && (await isGone(connection, owners[0])) ? 'empty' : 'cleared';
    }
    const naming =
      owners[0] === NONE
        ? connection.ownerOf(connection.atoms.selection).then(
            (window) => appsOf(connection, window),
            () => [],
          )
        : this.#apps;
    const held = owners[0] === connection.window ? owner.held : undefined;
    const ended = AbortSignal.any([options.signal ?? [], this.#tenure.signal].flat());
    const found = await readTyped(held ? ownSource(held.targets) : reader.source(ended), maxBytes, options);
    if (found !== 'empty') this.#wasSecret = found === 'secret';
    const isDesktops = owners[0] !== NONE && (await isWindowManager(connection, owners[0]));
    // Mutter owns the selection for every Wayland program, also for one that has emptied it.
    if (typeof found !== 'object') return found === 'empty' && isDesktops ? 'cleared' : found;
    const isFromDesktop = isDesktops && (found.typeCount ?? 0) <= 1;
    // It also puts back what an X11 program has cleared.
    if (isFromDesktop && followsDisowning && !(await isGone(connection, owners[1]))) return 'cleared';
    const isRestored =
      followsExit || isFromDesktop || (await wentToManager(connection, owners)) || found.isRestored;
    return { ...found, isRestored, isFromDesktop, apps: await naming };
  }

  write(entry: Entry): Promise<Written> {
    return this.#put(targetsOf(entry));
  }

  offer(files: SavedFiles): Promise<Written> {
    return this.#put(targetsOf(files));
  }

  /** It offers nothing. A selection with no owner would be filled again by Mutter or a clipboard manager. */
  async clear(): Promise<void> {
    const { connection, owner } = await this.#open();
    const time = await this.#timeWithNoCopy(connection);
    if (time !== undefined) await owner.own({}, time);
  }

  async isSelecting(): Promise<boolean> {
    const { connection } = await this.#open();
    const { keyMask } = await connection.ask<{ keyMask: number }>((reply) =>
      connection.client.QueryPointer(connection.root, reply),
    );
    return (keyMask & SELECTING_KEYS) !== 0;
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
      const { targets = {}, time } = display?.owner.held ?? {};
      if (Object.keys(targets).length > 0)
        await startKeeper({ display: 'x11', selection: this.#selection, targets, time });
    } finally {
      display?.connection.close();
    }
  }

  /** A selection of that name is held for as long as the connection lasts. */
  async claim(name: string): Promise<boolean> {
    const { connection } = await this.#open();
    const selection = await connection.atom(`PK_AGENT_${name}`);
    const { client, window } = connection;
    const time = await connection.now();
    // Or two that start together could both find it free.
    client.GrabServer();
    const isFree = (await connection.ownerOf(selection)) === NONE;
    if (isFree) client.SetSelectionOwner(window, selection, time);
    client.UngrabServer();
    return isFree;
  }

  #open(): Promise<Display> {
    return (this.#opening ??= X11Connection.open(undefined, this.#selection).then(async (connection) => {
      await connection.listenToOwners((event) => this.#noteOwner(connection, event));
      return { connection, reader: new SelectionReader(connection), owner: new SelectionOwner(connection) };
    }));
  }

  async #put(targets: Targets): Promise<Written> {
    if (!this.#watched)
      return startKeeper({ display: 'x11', targets, selection: this.#selection }).then(() => 'written');
    const time = await this.#timeWithNoCopy(this.#watched.connection);
    if (time === undefined) return 'overtaken';
    await this.#watched.owner.own(targets, time);
    return 'written';
  }

  /** A copy before that time has been heard of by now, and the server refuses to replace one after it. */
  async #timeWithNoCopy(connection: X11Connection): Promise<number | undefined> {
    const copies = this.#copies;
    const time = await connection.now();
    return copies === this.#copies ? time : undefined;
  }

  #noteOwner(connection: X11Connection, { subtype, owner }: OwnerEvent): void {
    this.#followsDisowning = this.#isDisowned;
    this.#isDisowned = subtype === 0 && owner === NONE;
    // Any other subtype says that the owner is gone.
    if (subtype !== 0) {
      this.#exitedAt = this.#wasSecret ? -Infinity : performance.now();
    } else if (owner !== NONE) {
      if (owner !== connection.window) this.#copies++;
      this.#owners = [owner, this.#owners[0]];
      this.#apps = owner === connection.window ? Promise.resolve([]) : appsOf(connection, owner);
      this.#followsExit = performance.now() - this.#exitedAt < RESTORE_TIME;
      this.#exitedAt = -Infinity;
    }
    this.#tenure.abort(new PkError('clipboard', 'the clipboard changed while it was read'));
    this.#tenure = new AbortController();
    this.#onChange?.();
  }
}
