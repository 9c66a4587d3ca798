// Follows a relay whose private address changes. Only this file is loaded while the relay answers where it is expected.
import { Deadline } from '../../io/deadline.js';
import { onAbort } from '../../protocol/abort.js';
import { hasCode, PkError } from '../../protocol/errors.js';
import { SECOND } from '../../protocol/units.js';
import type { Opened, Opener } from '../platform.js';
import type { Endpoint, Place } from './endpoint.js';

/** How long the relay has to answer before it is looked for. */
const ANSWER_TIME = SECOND;
/** A connection that lasts longer would notice a move only by its silence, so the network is listened to. */
const BRIEF = 1.5 * SECOND;

export interface Whereabouts extends Place {
  /** What the configuration names. Anywhere else, the relay must prove the pinned key. */
  readonly configured: Endpoint;
  /** Called when `endpoint` has changed. */
  remember(): void;
}

/** Resolves if this device's own relay is at `endpoint`. */
export type Prove = (endpoint: Endpoint, signal: AbortSignal) => Promise<void>;

const searching = (): Promise<typeof import('./search.js')> => import('./search.js');

export function checkPinned<Connection extends Opened>(
  connection: Connection,
  { name }: Endpoint,
): Connection {
  if (connection.isRelayPinned) return connection;
  connection.close();
  throw new PkError(
    'unverified',
    `whatever answers at ${name} has not proved that it is this group's relay`,
    {
      advice: 'Nothing was sent. If the relay has moved, put its new address in Connect',
    },
  );
}

export class Roaming {
  readonly #place: Whereabouts;
  readonly #prove: Prove;
  /** The open connections, with where each was made. */
  readonly #open = new Map<Opened, Endpoint>();
  #listening: AbortController | undefined;
  /** After a search in vain, the next one starts at once. */
  #isLost = false;

  constructor(place: Whereabouts, prove: Prove) {
    this.#place = place;
    this.#prove = prove;
  }

  readonly follow = async <Connection extends Opened>(
    open: Opener<Connection>,
    cancel: AbortSignal | undefined,
  ): Promise<Connection> => {
    const openHere = async (signal: AbortSignal | undefined): Promise<Connection> => {
      const { endpoint, configured } = this.#place;
      const connection = await open(signal);
      return this.#keep(endpoint === configured ? connection : checkPinned(connection, endpoint), endpoint);
    };
    // The attempt's signal also closes its connection, so it stays tied to `cancel` for as long as that is open.
    const attempt = new AbortController();
    const untie = onAbort(cancel, (reason) => attempt.abort(reason));
    onAbort(attempt.signal, untie);
    const first = openHere(attempt.signal);
    try {
      if (!(await this.#relocate(first, attempt.signal))) {
        const connection = await first;
        onAbort(connection.signal, untie);
        return connection;
      }
    } catch (error) {
      attempt.abort(error);
      throw error;
    }
    attempt.abort();
    return openHere(cancel);
  };

  /** Looks for the relay if `attempt` fails or is slow. Returns false if `attempt` succeeds, and true if the look does. */
  async #relocate(attempt: Promise<unknown>, signal: AbortSignal): Promise<boolean> {
    const { endpoint: tried, configured } = this.#place;
    const hasAnswered = await new Promise<boolean>((resolve, reject) => {
      const deadline = new Deadline(() => resolve(false), this.#isLost ? 0 : ANSWER_TIME).start();
      void attempt
        .then(
          () => resolve(true),
          // Any other failure may be the word of whoever has the old address now.
          (error: unknown) => {
            if (signal.aborted || hasCode(error, 'config')) throw error;
            resolve(false);
          },
        )
        .catch(reject)
        .finally(() => deadline.stop());
    });
    this.#isLost = !hasAnswered;
    if (hasAnswered) return false;
    const { search } = await searching();
    const found = await search(attempt, tried, configured, this.#prove, signal);
    this.#isLost = false;
    if (!found) return false;
    if (found.text !== this.#place.endpoint.text) {
      this.#place.endpoint = found;
      this.#place.remember();
    }
    for (const [connection, { text }] of this.#open)
      if (text !== found.text) connection.close(new PkError('connection-lost', 'its address has changed'));
    return true;
  }

  #keep<Connection extends Opened>(connection: Connection, endpoint: Endpoint): Connection {
    const timer = setTimeout(() => void this.#listen().catch(() => undefined), BRIEF).unref();
    this.#open.set(connection, endpoint);
    onAbort(connection.signal, () => {
      clearTimeout(timer);
      this.#open.delete(connection);
      if (this.#open.size > 0) return;
      this.#listening?.abort();
      this.#listening = undefined;
    });
    return connection;
  }

  async #listen(): Promise<void> {
    if (this.#listening) return;
    const { signal } = (this.#listening = new AbortController());
    (await searching()).onSignsOfAMove(this.#place, signal, async () => {
      const check = new AbortController();
      const untie = onAbort(signal, (reason) => check.abort(reason));
      await this.#relocate(this.#prove(this.#place.endpoint, check.signal), check.signal).finally(() => {
        untie();
        check.abort();
      });
    });
  }
}
