// A connection to an X server, with the `x11` package's callbacks as promises.
import type { Client, Display, Fixes, OwnerEvent, Property, Reply, XEvent } from 'x11';
import { untilAborted } from '../../../protocol/abort.js';
import { describe, PkError } from '../../../protocol/errors.js';
import { SECOND } from '../../../protocol/units.js';
import type { Selection } from '../../clipboard.js';

export const NONE = 0;
export const [REPLACE, APPEND] = [0, 2];
export const [NEW_VALUE, DELETED] = [0, 1];
export const [STRUCTURE_EVENTS, PROPERTY_EVENTS] = [0x20000, 0x400000];

/** A new owner, the owner's window destroyed, and the owner's connection closed. */
const OWNER_EVENTS = 0b111;
const OPEN_TIME = 10 * SECOND;

const ATOMS = ['TARGETS', 'TIMESTAMP', 'MULTIPLE', 'INCR', 'ATOM', 'INTEGER', 'PK_DATA'] as const;
/** `selection` is the one that this connection is for. */
type Atoms = Record<(typeof ATOMS)[number] | 'selection', number>;

const promised = <Value>(request: (reply: Reply<Value>) => void): Promise<Value> =>
  new Promise((resolve, reject) => {
    request((error, value) => {
      if (error) reject(error);
      else resolve(value);
      return true;
    });
  });

/** The values of a property of 32-bit items. */
export const wordsOf = (bytes: Uint8Array): number[] => [
  ...new Uint32Array(new Uint8Array(bytes).buffer, 0, bytes.length >> 2),
];

export class X11Connection {
  readonly client: Client;
  readonly atoms: Atoms;
  /** It owns selections, and is never shown. */
  readonly window: number;
  readonly #display: Display;
  readonly #life = new AbortController();
  readonly #listeners = new Set<(event: XEvent) => void>();

  private constructor(display: Display, name: string, atoms: Atoms) {
    this.#display = display;
    this.client = display.client;
    this.atoms = atoms;
    this.window = this.createWindow();
    this.client.on('event', (event) => {
      for (const listener of [...this.#listeners]) listener(event);
    });
    this.client.stream.on('close', () =>
      this.#life.abort(new PkError('clipboard', `the display ${name} has closed`)),
    );
  }

  static async open(
    name = process.env.DISPLAY ?? '',
    selection: Selection = 'clipboard',
  ): Promise<X11Connection> {
    const connect = async (): Promise<X11Connection> => {
      const { createClient } = await import('x11');
      const display = await promised<Display>((reply) =>
        // Errors that nobody waits for are about other programs' windows, which may have closed. They harm nothing.
        createClient({ display: name, shm: false }, reply).on('error', () => undefined),
      );
      // The package shares one cache among all its connections, though each server numbers its own atoms.
      display.client.atoms = Object.create(null) as object;
      const atoms = await Promise.all(
        [...ATOMS, 'selection'].map(async (key) => {
          const atom = key === 'selection' ? selection.toUpperCase() : key;
          return [key, await promised<number>((reply) => display.client.InternAtom(false, atom, reply))];
        }),
      );
      return new X11Connection(display, name, Object.fromEntries(atoms) as Atoms);
    };
    return untilAborted(connect(), AbortSignal.timeout(OPEN_TIME)).catch((error: unknown) => {
      throw new PkError('clipboard', `cannot open the display ${name}: ${describe(error)}`, { cause: error });
    });
  }

  get root(): number {
    return this.#display.screen[0]?.root ?? 0;
  }

  /** Aborts when the connection ends. */
  get closed(): AbortSignal {
    return this.#life.signal;
  }

  close(): void {
    this.client.stream.destroy();
  }

  /** Returns a way to stop. */
  listen(listener: (event: XEvent) => void): () => void {
    this.#listeners.add(listener);
    return () => this.#listeners.delete(listener);
  }

  /** Resolves once `listener` will hear of each change of the clipboard's owner. */
  async listenToOwners(listener: (event: OwnerEvent) => void): Promise<void> {
    const fixes = await this.ask<Fixes>((reply) => this.client.require('fixes', reply));
    this.listen((event) => 'subtype' in event && listener(event));
    fixes.SelectSelectionInput(this.window, this.atoms.selection, OWNER_EVENTS);
    await this.ownerOf(this.atoms.selection);
  }

  createWindow(): number {
    const window = this.client.AllocID();
    this.client.CreateWindow(window, this.root, 0, 0, 1, 1);
    this.client.ChangeWindowAttributes(window, { eventMask: PROPERTY_EVENTS });
    return window;
  }

  isSameClient(window: number, other: number): boolean {
    return ((window ^ other) & ~this.#display.resource_mask) === 0;
  }

  atom(name: string): Promise<number> {
    return this.ask((reply) => this.client.InternAtom(false, name, reply));
  }

  nameOf(atom: number): Promise<string> {
    return this.ask((reply) => this.client.GetAtomName(atom, reply));
  }

  ownerOf(selection: number): Promise<number> {
    return this.ask((reply) => this.client.GetSelectionOwner(selection, reply));
  }

  /** At most `length` bytes from `offset`, which is a multiple of 4. */
  get(window: number, property: number, offset: number, length: number): Promise<Property> {
    return this.ask((reply) =>
      this.client.GetProperty(0, window, property, NONE, offset / 4, Math.ceil(length / 4), reply),
    );
  }

  /** Resolves once the server has stored it. Numbers are stored as 32-bit items. */
  set(
    window: number,
    property: number,
    type: number,
    value: Uint8Array | number[],
    mode = REPLACE,
  ): Promise<void> {
    const [bits, data] = Array.isArray(value)
      ? [32, value]
      : [8, Buffer.from(value.buffer, value.byteOffset, value.length)];
    return this.ask((reply) => this.client.ChangeProperty(mode, window, property, type, bits, data, reply));
  }

  /** The server's time, which appending nothing to a property reveals (ICCCM 2.1). */
  async now(): Promise<number> {
    let time = 0;
    const stop = this.listen((event) => {
      if (event.name === 'PropertyNotify' && event.wid === this.window) time = event.time;
    });
    await this.set(this.window, this.atoms.TIMESTAMP, this.atoms.INTEGER, [], APPEND).finally(stop);
    return time;
  }

  ask<Value>(request: (reply: Reply<Value>) => void): Promise<Value> {
    return untilAborted(promised(request), this.closed);
  }
}
