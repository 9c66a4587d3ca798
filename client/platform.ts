// What the client takes from the system that it runs on. client/node/ supplies it for Node, and web/ for browsers.
import type { Address, Connection, Pieces } from '../protocol/connection.js';
import type { Spool } from '../protocol/spool.js';

export type ZlibMode = 'deflate' | 'inflate' | 'gzip' | 'gunzip';

/** The first two modes are raw deflate. A failure of `input` passes through. */
export type Zlib = (mode: ZlibMode, input: Pieces) => Pieces;

/** This machine's networks. A browser has none to offer. */
export interface Lan {
  /** Its addresses that another machine might reach, likeliest first. `favourite` is the one that reaches the relay. */
  hosts(favourite?: string): string[];
  /** Whether `host` is an address that may be dialled. */
  mayDial(host: string): boolean;
  dial(host: string, port: number, signal: AbortSignal, from?: Address): Promise<Connection>;
  /** Returns the port, which for 0 is any. It listens until `signal` aborts. */
  listen(port: number, accept: (connection: Connection) => void, signal: AbortSignal): Promise<number>;
}

/** What following a relay needs of a connection to it. */
export interface Opened {
  isRelayPinned?: boolean;
  /** Aborts when the connection is closed. */
  signal: AbortSignal;
  close: (reason?: unknown) => void;
}

/** Connects by `Platform.connect`, and greets the relay. `cancel` also closes the connection. */
export type Opener<Result> = (cancel: AbortSignal | undefined) => Promise<Result>;

export interface Platform {
  /** The relay's address, for messages. */
  relay: string;
  /** Set if the relay is not reached by plain TCP. It decides the advice when the relay cannot be reached. */
  route?: 'proxy' | 'websocket';
  /** Connects to the relay. `signal` bounds the attempt, not the connection. */
  connect(signal: AbortSignal, localPort?: number): Promise<Connection>;
  /** Set if the relay may move. It runs `open`, and once more if the relay is found at a new address meanwhile. */
  follow?<Result extends Opened>(open: Opener<Result>, cancel: AbortSignal | undefined): Promise<Result>;
  createSpool(): Spool;
  /** Unix milliseconds. */
  now(): number;
  /** Milliseconds since any fixed moment, on a clock that is never set. */
  elapsed(): number;
  random(length: number): Uint8Array;
  /** Makes the handshake's `r`. By default that asks the relay for its notice. */
  challenge?(): Uint8Array;
  /** Without this, the web's compression streams are used. */
  zlib?(): Promise<Zlib>;
  /** Absent where no direct path may be tried: in a browser, behind a proxy, or beside a relay on loopback. */
  lan?(): Promise<Lan | undefined>;
}
