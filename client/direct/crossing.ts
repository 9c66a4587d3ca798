// Finds a direct path while a stream goes through the relay, in rounds that either end may begin.
import { u8 } from '../../crypto/bytes.js';
import { Deadline } from '../../io/deadline.js';
import type { Address } from '../../protocol/connection.js';
import type { Meeting } from '../../protocol/sealing/direct.js';
import type { Round } from '../../protocol/sealing/notes.js';
import { SECOND } from '../../protocol/units.js';
import type { Lan } from '../platform.js';
import { Attempt, READY } from './attempt.js';

const ROUND_TIME = 10 * SECOND;
/** For one stream. It bounds what a relay that reports false addresses can make this machine dial. */
const MAX_ROUNDS = 32;

/** This end's connection to the relay: where it starts, and where the relay says that it comes from. */
export interface Vantage {
  local?: Address;
  seen?: Address;
}

export interface CrossingTerms extends Omit<Meeting, 'connection' | 'reader'> {
  lan: Lan;
  /** The puller's. */
  token: string;
}

const isIPv6 = (host: string): boolean => host.includes(':');
const isGlobalIPv6 = (host: string): boolean => /^[23][\da-f]{3}:/i.test(host);

/** The addresses from which this end can dial, each with the one that the other end must dial for it. */
function doorsOf({ local, seen }: Vantage, hosts: string[]): { inside: Address; outside: Address }[] {
  if (!local) return [];
  const doors = seen && isIPv6(seen.host) === isIPv6(local.host) ? [{ inside: local, outside: seen }] : [];
  // IPv6 has no NAT to learn of, but a firewall that opens in the same way.
  const host = !isIPv6(local.host) && (hosts.find(isGlobalIPv6) ?? hosts.find(isIPv6));
  return host ? [...doors, { inside: { ...local, host }, outside: { ...local, host } }] : doors;
}

export class Crossing {
  readonly #terms: CrossingTerms;
  readonly #say: (round: Round) => void;
  readonly #onMet: (meeting: Meeting) => void;
  readonly #deadline = new Deadline(() => this.end(), ROUND_TIME);
  #number = 0;
  #rounds = 0;
  /** Dials the other end's addresses, once in a round. */
  #dial: ((theirs: Round) => void) | undefined;
  #attempt: Attempt | undefined;

  /** `onMet` owns the connection that it is given. */
  constructor(terms: CrossingTerms, say: (round: Round) => void, onMet: (meeting: Meeting) => void) {
    this.#terms = terms;
    this.#say = say;
    this.#onMet = onMet;
  }

  begin(vantage: Vantage, number = this.#number + 1): void {
    this.end();
    if (++this.#rounds > MAX_ROUNDS) return;
    const { lan, token, ...own } = this.#terms;
    const attempt = new Attempt(lan, own, (_, meeting) => {
      if (own.role === 'puller') meeting.connection.write([u8(READY)]).catch(() => undefined);
      this.#onMet(meeting);
    });
    [this.#number, this.#attempt] = [number, attempt];
    this.#deadline.start();
    const hosts = lan.hosts(vantage.local?.host);
    const doors = doorsOf(vantage, hosts);
    const outside = doors.map((door) => door.outside);
    void attempt
      .listen(0, (given) => given === token)
      .then((port) => {
        if (attempt === this.#attempt)
          this.#say({ number, port: port ?? 1, hosts: port ? hosts : [], outside });
      });
    this.#dial = (theirs) => {
      this.#dial = undefined;
      attempt.dial(theirs, token);
      for (const { inside } of doors) {
        const target = theirs.outside.find(({ host }) => isIPv6(host) === isIPv6(inside.host));
        if (target) void attempt.cross(inside, target, token);
      }
    };
  }

  /** The other end's addresses. A round that is new here is joined. */
  hear(theirs: Round, vantage: Vantage): void {
    if (theirs.number > this.#number) this.begin(vantage, theirs.number);
    if (theirs.number === this.#number) this.#dial?.(theirs);
  }

  end(): void {
    this.#deadline.stop();
    this.#attempt?.end();
    this.#attempt = this.#dial = undefined;
  }
}
