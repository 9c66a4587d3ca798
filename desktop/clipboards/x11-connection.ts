// What xclip cannot do: hear of changes (XFIXES), and offer one thing under several types (ICCCM section 2).
import { createClient, type Client, type Fixes, type XEvent } from 'x11';
import { KiB, slicesOf } from '../../crypto/bytes.js';
import { describe, PkError } from '../../protocol/errors.js';

const OWNER_CHANGED = 1;
const [REPLACE, APPEND] = [0, 2];
const ATOM = 4;

/** Under the 256 KiB that every server takes in one request. */
const SLICE = 128 * KiB;

function reply<Value>(
  request: (callback: (error: Error | null | undefined, value: Value) => true) => void,
): Promise<Value> {
  return new Promise((resolve, reject) => {
    request((error, value) => {
      if (error) reject(error);
      else resolve(value);
      return true;
    });
  });
}

export class X11Connection {
  readonly #client: Client;
  readonly #window: number;
  #clipboard = 0;
  #targets = 0;
  #offered = new Map<number, Uint8Array>();

  private constructor(client: Client, root: number) {
    this.#client = client;
    this.#window = client.AllocID();
    client.CreateWindow(this.#window, root, 0, 0, 1, 1);
  }

  static async open(onChange: () => void, onFailure: (error: Error) => void): Promise<X11Connection> {
    const display = `the display ${process.env.DISPLAY}`;
    try {
      const { client, screen } = await reply<{ client: Client; screen: { root: number }[] }>((callback) =>
        // Later errors are about other programs' windows, which may have closed. They harm nothing.
        createClient({ shm: false }, callback).on('error', () => undefined),
      );
      client.on('end', () => onFailure(new PkError('clipboard', `${display} has closed`)));
      const connection = new X11Connection(client, screen[0]?.root ?? 0);
      await connection.#listen(onChange);
      return connection;
    } catch (error) {
      throw new PkError('clipboard', `cannot open ${display}: ${describe(error)}`, { cause: error });
    }
  }

  /** The offer lasts until something else is copied, or this connection closes. */
  async offer(types: Record<string, Uint8Array>): Promise<void> {
    this.#offered = new Map(
      await Promise.all(
        Object.entries(types).map(async ([type, bytes]) => [await this.#atom(type), bytes] as const),
      ),
    );
    this.#client.SetSelectionOwner(this.#window, this.#clipboard, 0);
    await this.#roundTrip();
  }

  close(): void {
    this.#client.terminate();
  }

  #atom(name: string): Promise<number> {
    return reply((callback) => this.#client.InternAtom(false, name, callback));
  }

  #roundTrip(): Promise<number> {
    return reply((callback) => this.#client.GetSelectionOwner(this.#clipboard, callback));
  }

  async #listen(onChange: () => void): Promise<void> {
    [this.#clipboard, this.#targets] = await Promise.all([this.#atom('CLIPBOARD'), this.#atom('TARGETS')]);
    const fixes = await reply<Fixes>((callback) => this.#client.require('fixes', callback));
    this.#client.on('event', (event) => {
      if (event.name === 'SelectionRequest') this.#answer(event);
      else if (event.subtype !== undefined && event.owner !== this.#window) onChange();
    });
    fixes.SelectSelectionInput(this.#window, this.#clipboard, OWNER_CHANGED);
    await this.#roundTrip();
  }

  #answer(request: XEvent): void {
    const { time, requestor, selection, target } = request;
    const bytes = this.#offered.get(target);
    let property = request.property || target;
    if (target === this.#targets) {
      this.#client.ChangeProperty(REPLACE, requestor, property, ATOM, 32, [target, ...this.#offered.keys()]);
    } else if (bytes) {
      slicesOf([bytes], SLICE).forEach((slice, index) => {
        this.#client.ChangeProperty(
          index === 0 ? REPLACE : APPEND,
          requestor,
          property,
          target,
          8,
          Buffer.from(slice),
        );
      });
    } else {
      property = 0;
    }
    this.#client.SendEvent(requestor, 0, 0, {
      name: 'SelectionNotify',
      time,
      requestor,
      selection,
      target,
      property,
    });
  }
}
