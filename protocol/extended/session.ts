// The framed, encrypted and counted conversation that follows the handshake between two pk ends.
import {
  clone,
  concat,
  KiB,
  MiB,
  NO_BYTES,
  readUint,
  totalLength,
  u16,
  u32,
  u64,
  u8,
} from '../../crypto/bytes.js';
import { aeadOpen, aeadSeal, TAG_SIZE, type AeadInput } from '../../crypto/primitives.js';
import type { Connection } from '../connection.js';
import { PkError } from '../errors.js';
import type { Handshake } from '../piknik/handshake.js';
import type { Reader } from '../reader.js';
import { SECOND } from '../units.js';
import { encodeJson } from './json.js';
import { derive } from './labels.js';
import { decodeMessage, errorOf, type Message, type MessageType } from './messages.js';

export const EXTENDED_OPCODE = 0x58; // X
export const DEVICE_OPCODE = 0x44; // D
export const EXTENDED_VERSION = 1;

export interface Heartbeat {
  /** Between pings. */
  interval: number;
  /** How long a peer may say nothing while it is awaited. */
  silence: number;
  /** Whether a client also answers each ping with one. A hidden tab's timers may run only once a minute. */
  answers?: boolean;
}

export const HEARTBEAT: Heartbeat = { interval: 15 * SECOND, silence: 45 * SECOND };

/** On a path of a resumable stream, where giving up too soon costs only a new connection. */
export const PATH_HEARTBEAT: Heartbeat = { interval: SECOND, silence: 5 * SECOND };

const PREFIX_SIZE = 6;
const MAX_MESSAGE = 16 * KiB;
const MAX_PAYLOAD = 4 * MiB;
const MAX_QUEUED = 16 * KiB;

/** What the frames' keys are made from. In a device's session, `psk` is the secret of its exchange. */
export interface SessionKeys extends Pick<Handshake, 'psk' | 'h1'> {
  /** The device's fresh X25519 key. */
  share?: Uint8Array;
}

const opcodeOf = ({ share }: SessionKeys): Uint8Array => u8(share ? DEVICE_OPCODE : EXTENDED_OPCODE);

/** One direction's key and count. */
class Direction {
  readonly #key: Uint8Array;
  #count = 0;

  constructor(keys: SessionKeys, sender: 'client' | 'relay', version: number) {
    this.#key = derive(keys.psk, `session ${sender}`, keys.h1, opcodeOf(keys), u8(version));
  }

  next(prefix: Uint8Array): AeadInput {
    return { key: this.#key, nonce: concat([u32(0), u64(this.#count++)]), associated: prefix };
  }
}

export class Session {
  readonly #connection: Connection;
  readonly #reader: Reader;
  readonly #role: 'client' | 'relay';
  readonly #outgoing: Direction;
  readonly #incoming: Direction;
  /** What goes with the next write. At first, that is a client's opcode and version. */
  readonly #queued: Uint8Array[];
  #pinging = false;
  answersPings = false;
  #payloadLeft = 0;
  #peeked: Message | undefined;

  constructor(
    { connection, reader }: { connection: Connection; reader: Reader },
    keys: SessionKeys,
    role: 'client' | 'relay',
    version = EXTENDED_VERSION,
  ) {
    this.#connection = connection;
    this.#reader = reader;
    this.#role = role;
    this.#outgoing = new Direction(keys, role, version);
    this.#incoming = new Direction(keys, role === 'client' ? 'relay' : 'client', version);
    this.#queued = role === 'client' ? [concat([opcodeOf(keys), u8(version), keys.share ?? NO_BYTES])] : [];
  }

  send(...messages: Message[]): Promise<void> {
    return this.#connection.write([
      ...this.#queued.splice(0),
      ...messages.map((message) => this.#frame(message, 0)),
    ]);
  }

  /** Sends part of a body. `piece` is borrowed until this resolves. */
  async sendData(piece: Uint8Array): Promise<void> {
    for (let offset = 0; offset < piece.length; offset += MAX_PAYLOAD) {
      const payload = piece.subarray(offset, offset + MAX_PAYLOAD);
      await this.#connection.write([
        ...this.#queued.splice(0),
        this.#frame({ type: 'data' }, payload.length),
        payload,
      ]);
    }
  }

  /** As `send`, but it may wait for the next `send`, so that a small clip or a list takes one write. */
  async queue(message: Message, payload = NO_BYTES): Promise<void> {
    this.#queued.push(this.#frame(message, payload.length));
    if (payload.length > 0) this.#queued.push(clone(payload));
    if (totalLength(this.#queued) > MAX_QUEUED) await this.send();
  }

  /** As `sendData`, in the manner of `queue`. */
  queueData(piece: Uint8Array): Promise<void> {
    return piece.length > MAX_QUEUED ? this.sendData(piece) : this.queue({ type: 'data' }, piece);
  }

  /** For the session's owner to call at each heartbeat. A failure shows in the exchange's own reads and writes. */
  readonly ping = (): void => {
    if (this.#pinging) return;
    this.#pinging = true;
    this.send({ type: 'ping' }).then(
      () => (this.#pinging = false),
      () => undefined,
    );
  };

  /** The next message, which must be of one of these types. A refusal is thrown. */
  async receive<Type extends MessageType>(...types: Type[]): Promise<Message<Type>> {
    const message = this.#peeked ?? (await this.#next());
    this.#peeked = undefined;
    if (!(types as MessageType[]).includes(message.type)) {
      throw new PkError('protocol', `the peer sent ${message.type} out of turn`);
    }
    return message as Message<Type>;
  }

  /** The body as a `Source`. It ends at the first message other than `data`, which `receive` then gives. */
  readonly body = async (): Promise<Uint8Array | undefined> => {
    while (this.#payloadLeft === 0) {
      const message = this.#peeked ?? (await this.#next());
      if (message.type === 'data') continue;
      if (message.type === 'release') throw new PkError('interrupted', 'the client gave up');
      this.#peeked = message;
      return undefined;
    }
    const piece = await this.#reader.some(this.#payloadLeft);
    this.#payloadLeft -= piece.length;
    return piece;
  };

  #frame(message: Message, payloadLength: number): Uint8Array {
    const encoded = encodeJson(message);
    const prefix = concat([u16(encoded.length + TAG_SIZE), u32(payloadLength)]);
    return concat([prefix, aeadSeal(this.#outgoing.next(prefix), encoded)]);
  }

  async #next(): Promise<Message> {
    if (this.#payloadLeft > 0) throw new PkError('protocol', 'the peer sent data out of turn');
    for (;;) {
      const prefix = await this.#reader.own(PREFIX_SIZE);
      const length = readUint(prefix.subarray(0, 2));
      const sealed = length > MAX_MESSAGE ? NO_BYTES : await this.#reader.exactly(length);
      const encoded = aeadOpen(this.#incoming.next(prefix), sealed);
      if (!encoded) throw new PkError('unverified', 'a message from the peer is not authentic');

      const message = decodeMessage(encoded);
      this.#payloadLeft = readUint(prefix.subarray(2));
      if (this.#payloadLeft > (message.type === 'data' ? MAX_PAYLOAD : 0)) {
        throw new PkError('protocol', `the ${message.type} message has too long a payload`);
      }
      if (message.type === 'refused' && this.#role === 'client') throw errorOf(message);
      if (message.type !== 'ping') return message;
      if (this.answersPings) this.ping();
    }
  }
}
