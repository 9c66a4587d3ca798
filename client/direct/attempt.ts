// One try at meeting the other end of a stream over TCP, by dialling and listening at once.
import { onAbort, pause } from '../../protocol/abort.js';
import type { Address, Connection } from '../../protocol/connection.js';
import { PkError } from '../../protocol/errors.js';
import { Reader } from '../../protocol/reader.js';
import { answer, introduce, type DirectAddresses, type Meeting } from '../../protocol/sealing/direct.js';
import { SECOND } from '../../protocol/units.js';
import type { Lan } from '../platform.js';

/** The puller's one byte once it will keep a connection, and the pusher's on the one that it has chosen. */
export const READY = 1;

/** Of one stream's pullers. The others take it through the relay. */
export const MAX_DIRECT = 16;

/** As on the relay: how long one puller may hold up the others. */
export const STALL_TIME = 30 * SECOND;

/** In a race, the puller listens only once the stream has reached it, so the pusher's first dials come too early. */
const REDIAL = 60;
const MAX_STRANGERS = 64;
/** How often a router that refuses is tried again, and the longest pause before that. */
const MAX_KNOCKS = 100;
const KNOCK_PAUSE = 25;

export class Attempt {
  readonly #lan: Lan;
  readonly #own: Omit<Meeting, 'connection' | 'reader'>;
  readonly #onMet: (token: string, meeting: Meeting) => void;
  readonly #life = new AbortController();
  /** Those that have not proved themselves, oldest first. */
  readonly #strangers = new Set<Connection>();
  /** Those that took a dial, or have shown the key. */
  readonly #answered = new WeakSet<Connection>();

  /** `onMet` owns the connection that it is given. */
  constructor(
    lan: Lan,
    own: Omit<Meeting, 'connection' | 'reader'>,
    onMet: (token: string, meeting: Meeting) => void,
  ) {
    this.#lan = lan;
    this.#own = own;
    this.#onMet = onMet;
  }

  /** Whether what is likely the other end has been reached, and its proof is still under way. */
  get isProving(): boolean {
    return [...this.#strangers].some((connection) => this.#answered.has(connection));
  }

  /** Gives `undefined` if it cannot listen, and can only dial. */
  listen(port: number, isKnown: (token: string) => boolean): Promise<number | undefined> {
    const accept = (connection: Connection): void =>
      this.#meet(connection, (meeting) =>
        answer(meeting, (token) => (this.#answered.add(connection), isKnown(token))),
      );
    return this.#lan.listen(port, accept, this.#life.signal).catch(() => undefined);
  }

  /** With `isRepeated`, each address is tried until it takes a connection. */
  dial({ hosts, port }: DirectAddresses, token: string, isRepeated = false): void {
    const { signal } = this.#life;
    for (const host of new Set(hosts.filter((each) => this.#lan.mayDial(each)))) {
      const ring = (): void => {
        this.#lan.dial(host, port, signal).then(
          (connection) => {
            clearInterval(timer);
            this.#answered.add(connection);
            this.#meet(connection, (meeting) => introduce(meeting, token).then(() => token));
          },
          () => undefined,
        );
      };
      const timer = isRepeated ? setInterval(ring, REDIAL) : undefined;
      onAbort(signal, () => clearInterval(timer));
      if (!signal.aborted) ring();
    }
  }

  /**
   * Dials an end that is dialling this one, so that each router takes the other's packet for an answer.
   * That gives one connection with two diallers, on which the pusher introduces.
   */
  async cross(from: Address, { host, port }: Address, token: string): Promise<void> {
    const { signal } = this.#life;
    if (!this.#lan.mayDial(host)) return;
    for (let knocks = 0; knocks < MAX_KNOCKS && !signal.aborted; knocks++) {
      const connection = await this.#lan.dial(host, port, signal, from).catch(() => undefined);
      if (connection) {
        return this.#meet(connection, (meeting) =>
          meeting.role === 'pusher'
            ? introduce(meeting, token).then(() => token)
            : answer(meeting, (given) => given === token),
        );
      }
      // At random, so that two ends that have missed each other do not stay out of step.
      await pause(KNOCK_PAUSE * Math.random(), signal).catch(() => undefined);
    }
  }

  readonly end = (): void => {
    this.#life.abort();
    for (const connection of this.#strangers) connection.close();
  };

  #meet(connection: Connection, prove: (meeting: Meeting) => Promise<string>): void {
    if (this.#life.signal.aborted) return connection.close();
    if (this.#strangers.add(connection).size > MAX_STRANGERS) [...this.#strangers][0]?.close();
    const meeting = { ...this.#own, connection, reader: new Reader(connection.read) };
    const settle = async (): Promise<string> => {
      const token = await prove(meeting);
      if (meeting.role === 'pusher' && (await meeting.reader.uint(1)) !== READY)
        throw new PkError('protocol', 'the puller is not ready');
      return token;
    };
    settle().then(
      (token) => {
        this.#strangers.delete(connection);
        if (this.#life.signal.aborted) connection.close();
        else this.#onMet(token, meeting);
      },
      () => {
        this.#strangers.delete(connection);
        connection.close();
      },
    );
  }
}
