// Calls from one relay to something that another holds, such as a puller's seat. Core NATS may lose a
// message, so a call is repeated until it is answered, and the callee runs it only once.
import { setTimeout as sleep } from 'node:timers/promises';
import type { Msg } from '@nats-io/transport-node';
import { KiB, NO_BYTES } from '../../crypto/bytes.js';
import { SECOND } from '../../protocol/units.js';
import { Budget } from './budget.js';
import type { JetStream } from './jetstream.js';
import { freshId, LEASE } from './leases.js';

export interface Mailbox {
  relay: string;
  box: string;
}

/** A failure of the handler reads to the caller as the box being gone. */
export type Handler = (verb: string, payload: Uint8Array) => Promise<Uint8Array>;

/** The first byte of an answer. */
const Answer = { done: 0, pending: 1, gone: 2 } as const;

/** A call that takes longer is answered `pending`, and asked after. So silence always means trouble. */
const ANSWER_TIME = SECOND;

/** A stream's pieces, to all pullers together, must not swamp the connection of the relay that they go to. */
const LARGE_IN_FLIGHT = 32;
const SMALL_PAYLOAD = 16 * KiB;

export class Rpc {
  readonly relay = freshId();
  readonly #nats: JetStream;
  readonly #large = new Budget(LARGE_IN_FLIGHT);
  #calls = 0;
  /** Each box remembers the latest call of each verb, which is all that a caller ever repeats. */
  readonly #boxes = new Map<
    string,
    { handle: Handler; calls: Map<string, { caller: string; number: number; answer: Promise<Uint8Array> }> }
  >();

  constructor(nats: JetStream) {
    this.#nats = nats;
    nats.subscribe(
      nats.subject('post', this.relay, '*', '*', '*', '*'),
      (message) => void this.#serve(message).catch(() => undefined),
    );
  }

  /** Returns a function that closes the box, after time for the last answers to be fetched. */
  open(box: string, handle: Handler): () => void {
    this.#boxes.set(box, { handle, calls: new Map() });
    return () => void setTimeout(() => this.#boxes.delete(box), LEASE).unref();
  }

  /** Gives `undefined` if the box is gone, or its relay has been silent for a lease. One call of a verb at a time. */
  async call(
    { relay, box }: Mailbox,
    verb: string,
    payload: Uint8Array = NO_BYTES,
  ): Promise<Uint8Array | undefined> {
    const subject = this.#nats.subject('post', relay, box, verb, this.relay, ++this.#calls);
    for (
      let heardAt = performance.now(), sent = payload;
      performance.now() - heardAt < LEASE && !this.#nats.isClosed;
    ) {
      const ask = (): Promise<Msg> =>
        this.#nats.once(({ connection }) => connection.request(subject, sent, { timeout: 2 * ANSWER_TIME }));
      const reply = await (sent.length > SMALL_PAYLOAD ? this.#large.spend(ask) : ask()).catch(() =>
        sleep(100),
      );
      if (!reply) continue;
      if (reply.data[0] !== Answer.pending)
        return reply.data[0] === Answer.done ? reply.data.subarray(1) : undefined;
      [heardAt, sent] = [performance.now(), NO_BYTES];
    }
    return undefined;
  }

  async #serve(message: Msg): Promise<void> {
    const [name = '', verb = '', caller = '', digits] = message.subject.split('.').slice(-4);
    const number = Number(digits);
    const box = this.#boxes.get(name);
    if (!box) return void message.respond(Uint8Array.of(Answer.gone));
    let call = box.calls.get(verb);
    // A repeat that took a slow route can arrive after its successor.
    if (call?.caller === caller && number < call.number) return;
    if (call?.caller !== caller || call.number !== number) {
      const answer = box.handle(verb, message.data).then(
        (result) => Buffer.concat([Uint8Array.of(Answer.done), result]),
        () => Uint8Array.of(Answer.gone),
      );
      box.calls.set(verb, (call = { caller, number, answer }));
    }
    let timer: NodeJS.Timeout | undefined;
    const pending = new Promise<Uint8Array>(
      (resolve) => (timer = setTimeout(resolve, ANSWER_TIME, Uint8Array.of(Answer.pending))),
    );
    const answer = await Promise.race([call.answer, pending]);
    clearTimeout(timer);
    message.respond(answer);
  }
}
