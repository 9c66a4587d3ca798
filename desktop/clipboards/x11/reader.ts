// Asks the clipboard's owner for its content (ICCCM 2.4, and 2.7.2 for INCR).
import type { XEvent } from 'x11';
import { Collector, KiB, MiB } from '../../../crypto/bytes.js';
import { onAbort } from '../../../protocol/abort.js';
import { PkError } from '../../../protocol/errors.js';
import { formatDuration, MINUTE } from '../../../protocol/units.js';
import { OWNER_TIME } from '../../clipboard.js';
import type { TypedSource } from '../typed.js';
import { NEW_VALUE, NONE, wordsOf, type X11Connection } from './connection.js';

/** For an owner that keeps sending, and never ends. */
const TRANSFER_TIME = 2 * MINUTE;
const MAX_TARGETS_SIZE = 4 * KiB;
const PIECE = MiB;

/** Xlib ends a program that writes to a window that is gone, so a late owner's is kept for this many more requests. */
const KEPT_WINDOWS = 32;

export class SelectionReader {
  readonly #connection: X11Connection;
  readonly #windows: number[] = [];

  constructor(connection: X11Connection) {
    this.#connection = connection;
  }

  /** Once `signal` aborts, nothing more is asked or waited for. */
  source(signal: AbortSignal): TypedSource {
    const connection = this.#connection;
    return {
      types: async () => {
        const answer = await this.#convert(connection.atoms.TARGETS, MAX_TARGETS_SIZE, signal);
        const targets = typeof answer === 'string' ? [] : wordsOf(answer);
        // An owner from before TARGETS still has text.
        if (targets.length === 0)
          return (await connection.ownerOf(connection.atoms.selection)) === NONE ? [] : ['STRING'];
        return Promise.all(targets.map((atom) => connection.nameOf(atom).catch(() => '')));
      },
      fetch: async (type, maxBytes) => this.#convert(await connection.atom(type), maxBytes, signal),
    };
  }

  /** `empty` if the owner refuses. */
  async #convert(target: number, maxBytes: number, signal: AbortSignal): ReturnType<TypedSource['fetch']> {
    const connection = this.#connection;
    const { client, atoms } = connection;
    const time = await connection.now();
    signal.throwIfAborted();
    // A window for each request, so that a late answer is never taken for the next one's.
    const window = connection.createWindow();
    this.#windows.push(window);
    for (const old of this.#windows.splice(0, this.#windows.length - KEPT_WINDOWS)) client.DestroyWindow(old);

    const content = new Collector();
    let size = 0;
    /** Past `maxBytes` it only counts, since an owner that is left halfway may serve nobody else. */
    const take = async (property: number): Promise<'incr' | 'piece' | 'end'> => {
      const before = size;
      for (let offset = 0, left = 1; left > 0; offset += PIECE) {
        const { type, data, bytesAfter } = await connection.get(
          window,
          property,
          offset,
          size > maxBytes ? 0 : PIECE,
        );
        if (type === atoms.INCR) return 'incr';
        size += data.length;
        if (size + bytesAfter <= maxBytes) content.append(data);
        else size += bytesAfter;
        left = size > maxBytes ? 0 : bytesAfter;
      }
      return size > before ? 'piece' : 'end';
    };

    client.ConvertSelection(window, atoms.selection, target, atoms.PK_DATA, time);
    const property = await this.#next(signal, (event) =>
      'requestor' in event && event.name === 'SelectionNotify' && event.requestor === window
        ? event.property
        : undefined,
    );
    if (property === NONE) return 'empty';
    if ((await take(property)) === 'incr') {
      const deadline = performance.now() + TRANSFER_TIME;
      do {
        if (performance.now() > deadline) throw tooSlow('did not finish', TRANSFER_TIME);
        client.DeleteProperty(window, property);
        await this.#next(signal, (event) =>
          event.name === 'PropertyNotify' &&
          event.wid === window &&
          event.atom === property &&
          event.state === NEW_VALUE
            ? event.atom
            : undefined,
        );
      } while ((await take(property)) !== 'end');
    }
    client.DeleteProperty(window, property);
    return size > maxBytes ? 'too-large' : content.bytes;
  }

  /** The first property that `match` finds in an event. */
  #next(signal: AbortSignal, match: (event: XEvent) => number | undefined): Promise<number> {
    const stops: (() => void)[] = [];
    // One promise, so that an answer counts if it came before the abort, however closely.
    return new Promise<number>((resolve, reject) => {
      const timer = setTimeout(() => reject(tooSlow('did not answer', OWNER_TIME)), OWNER_TIME);
      const hear = (event: XEvent): void => {
        const property = match(event);
        if (property !== undefined) resolve(property);
      };
      stops.push(
        () => clearTimeout(timer),
        this.#connection.listen(hear),
        onAbort(this.#connection.closed, reject),
        onAbort(signal, reject),
      );
    }).finally(() => stops.forEach((stop) => stop()));
  }
}

const tooSlow = (what: string, time: number): PkError =>
  new PkError('clipboard', `the program that owns the clipboard ${what} within ${formatDuration(time)}`);
