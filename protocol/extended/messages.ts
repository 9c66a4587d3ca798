// Every message of the extended protocol, as docs/protocol.md lists them.
import * as v from 'valibot';
import { PkError, type ErrorCode, type Reason } from '../errors.js';
import { MAX_PAIRING_MESSAGE } from '../pairing/wire.js';
import { LAST_TIME } from '../units.js';
import { bytes, checkFields, decodeObject, flag, hex, integer, text, type Shape } from './json.js';
import { MAX_MANIFEST_SIZE } from './signed-manifest.js';

/** The id of the channel with no name. */
export const DEFAULT_CHANNEL = '';
export const MAX_KEEP = 1000;
/** How many deliberate clips one automatic copy may name. */
export const MAX_REPLACED = 64;
/** Bytes of a roster in one message. */
export const MAX_ENTRIES_PART = 7000;
export const TOKEN_SIZE = 16;
export const ALLOWS = ['read', 'write', 'read-write'] as const;
export type Allow = (typeof ALLOWS)[number];
export const LINK_ID_SIZE = 16;
export const ENDINGS = ['expired', 'spent', 'deleted', 'cut-off'] as const;
export type Ending = (typeof ENDINGS)[number];
export type LinkState = 'unfinished' | 'open' | Ending;
export const MAX_NOTE = 4096;
/** Of a note between the ends of a stream, once it is sealed. */
export const MAX_STREAM_NOTE = 1024;
const MAX_REASON = 300;

export const channel = v.union([v.literal(DEFAULT_CHANNEL), hex(32)]);
export const head = bytes(64, 74);
export const manifest = bytes(1, MAX_MANIFEST_SIZE);
const maybe = v.optional;

const clip = {
  sequence: integer(),
  head,
  length: integer(),
  time: integer(),
  once: flag,
  automatic: flag,
  epoch: maybe(integer()),
  manifest: maybe(manifest),
};
export const OPENING = { head: maybe(head), manifest: maybe(manifest), resumable: flag };
const page = (): v.GenericSchema<unknown, { port: number; secure: boolean; local: boolean }> =>
  v.object({ port: integer(1, 65535), secure: v.boolean(), local: v.boolean() });
const offer = { card: maybe(bytes(1, 1024)), resumes: flag };
export const ADDRESS = { host: text(45), port: integer(1, 65535) };
/** Where the ends of a stream that was cut find each other, and how long a silence they allow. */
const meeting = (): v.GenericSchema<unknown, { id: string; silence: number }> =>
  v.object({ id: hex(32), silence: integer(1) });
export const RECEIPT = { nonce: bytes(TOKEN_SIZE), mac: bytes(32) };

/** Functions, so that a run builds only the few that it meets. */
const MESSAGES = {
  notice: () => ({
    time: integer(),
    retired: flag,
    capsules: flag,
    restock: flag,
    ended: maybe(v.picklist(ENDINGS)),
    roster: maybe(
      v.object({
        length: integer(1),
        head: bytes(32),
        share: bytes(32),
        relay: bytes(32),
        signature: bytes(64),
      }),
    ),
  }),
  ping: () => ({}),
  refused: () => ({ code: text(64), reason: text(MAX_REASON), versions: maybe(v.array(integer())) }),
  data: () => ({}),
  end: () => ({}),
  done: () => ({}),
  release: () => ({}),

  copy: () => ({ channel, head, length: maybe(integer()), resume: flag, signPk: maybe(bytes(32)) }),
  commit: () => ({
    manifest,
    time: integer(),
    ttl: integer(1),
    keep: maybe(integer(1, MAX_KEEP)),
    once: flag,
    automatic: flag,
    replaces: maybe(v.pipe(v.array(integer()), v.maxLength(MAX_REPLACED))),
  }),
  ack: () => ({ offset: integer() }),
  stored: () => ({}),

  paste: () => ({
    channel,
    claim: hex(TOKEN_SIZE),
    item: maybe(integer(1)),
    sequence: maybe(integer()),
    offset: maybe(integer()),
    move: flag,
    wait: flag,
    peek: flag,
  }),
  clip: () => ({ ...clip, claimed: flag }),
  confirm: () => ({}),

  history: () => ({ channel }),
  list: () => ({}),
  channel: () => ({ channel, clips: integer(), bytes: integer(), keep: integer(), newest: v.object(clip) }),
  clear: () => ({ channel }),
  watch: () => ({ channel, after: maybe(integer()), maxLength: maybe(integer()) }),
  watching: () => ({ after: integer() }),

  push: () => ({
    channel,
    wait: flag,
    receivers: maybe(integer(1)),
    negotiate: flag,
    meeting: maybe(meeting()),
    critical: maybe(v.array(text(64))),
  }),
  pull: () => ({
    channel,
    offer: maybe(v.object(offer)),
    meeting: maybe(meeting()),
    critical: maybe(v.array(text(64))),
  }),
  accepted: () => ({ receivers: maybe(integer()), offers: flag, seen: maybe(v.object(ADDRESS)) }),
  offer: () => offer,
  bypass: () => ({ seats: v.pipe(v.array(integer()), v.maxLength(MAX_KEEP)) }),
  left: () => ({ seat: integer(), denied: flag }),
  stream: () => OPENING,
  note: () => ({ seat: maybe(integer()), bytes: bytes(1, MAX_STREAM_NOTE) }),
  receipt: () => RECEIPT,
  delivered: () => ({ unconfirmed: integer() }),
  status: () => ({}),
  report: () => ({
    version: maybe(text(32)),
    abilities: maybe(v.pipe(v.array(text(64)), v.maxLength(32))),
    name: text(64),
    allow: text(64),
    limited: flag,
    signPk: bytes(32),
    time: integer(),
    usedBytes: integer(),
    maxStoreBytes: integer(),
    maxStreamBytes: integer(),
    maxClipBytes: maybe(integer()),
    maxAge: maybe(integer()),
    seen: maybe(v.object(ADDRESS)),
    certificate: maybe(v.object({ expires: maybe(integer(0, LAST_TIME)), overdue: v.boolean() })),
  }),
  invite: () => ({ link: flag }),
  invited: () => ({
    number: integer(1, 999_999_999),
    url: maybe(text(1024)),
    page: maybe(page()),
  }),
  pair: () => ({ message: bytes(1, MAX_PAIRING_MESSAGE) }),

  device: () => ({ key: bytes(32), signature: bytes(64) }),
  acknowledge: () => ({ epoch: integer(), signature: bytes(64), unsaved: flag }),
  roster: () => ({ from: integer() }),
  relay: () => ({ key: bytes(32), durable: flag, capsules: flag }),
  entries: () => ({ bytes: bytes(1, MAX_ENTRIES_PART) }),
  amend: () => ({ capsules: flag }),
  restock: () => ({}),
  capsules: () => ({ epoch: integer() }),
  visits: () => ({}),
  visit: () => ({ device: integer(), time: integer(), epoch: integer(), signature: bytes(64) }),

  link: () => ({
    door: bytes(32),
    gate: bytes(32),
    note: bytes(1, MAX_NOTE),
    ttl: integer(1),
    signPk: maybe(bytes(32)),
    once: flag,
    password: flag,
    maxBytes: maybe(integer(1)),
    words: maybe(bytes(1, MAX_NOTE)),
    awaited: flag,
  }),
  linked: () => ({ ttl: integer(1), url: maybe(text(1024)), page: maybe(page()), understood: flag }),
  links: () => ({ id: maybe(bytes(LINK_ID_SIZE)) }),
  listed: () => ({
    id: bytes(LINK_ID_SIZE),
    note: bytes(1, MAX_NOTE),
    epoch: integer(),
    state: v.picklist(['unfinished', 'open', ...ENDINGS]),
    created: integer(0, LAST_TIME),
    expires: integer(0, LAST_TIME),
    once: flag,
    password: flag,
    maxBytes: maybe(integer()),
    size: maybe(integer()),
    uses: integer(),
    fetched: flag,
    clips: integer(),
  }),
  unlink: () => ({ id: bytes(LINK_ID_SIZE) }),
  about: () => ({}),
  described: () => ({
    expires: integer(0, LAST_TIME),
    signPk: maybe(bytes(32)),
    clip: maybe(v.object(clip)),
    words: maybe(bytes(1, MAX_NOTE)),
    awaited: flag,
    maxBytes: maybe(integer()),
  }),
} satisfies Record<string, () => v.ObjectEntries>;

export type MessageType = keyof typeof MESSAGES;

export type Message<Type extends MessageType = MessageType> = {
  [Each in Type]: { type: Each } & Shape<ReturnType<(typeof MESSAGES)[Each]>>;
}[Type];

/** A clip as the relay describes it. Only its manifest can be believed. */
export type Listing = Shape<typeof clip>;

/** Says that a puller reads all that a stream's manifest can ask for. Its `card` is for the pusher alone. */
export type Offer = Shape<typeof offer>;

/** What precedes a stream in the chunked format. A piknik stream has neither field. */
export type Opening = Shape<typeof OPENING>;

export type Receipt = Shape<typeof RECEIPT>;

const entries: Partial<Record<string, v.ObjectEntries>> = {};

export function decodeMessage(encoded: Uint8Array): Message {
  const value = decodeObject(encoded, 'a message');
  const { type } = value;
  if (typeof type !== 'string' || !Object.hasOwn(MESSAGES, type)) {
    throw new PkError('unsupported', 'a message is of a kind that only a newer pk knows', {
      reason: 'unknown-message',
    });
  }
  return {
    ...checkFields((entries[type] ??= MESSAGES[type as MessageType]()), value, `the ${type} message`),
    type,
  } as Message;
}

const REFUSAL_CODES: ErrorCode[] = [
  'busy',
  'cut-off',
  'deleted',
  'denied',
  'empty',
  'expired',
  'interrupted',
  'invalid',
  'limit',
  'link',
  'no-receivers',
  'protocol',
  'revoked',
  'spent',
  'stale',
  'store',
  'store-full',
  'timeout',
  'too-large',
  'unsupported',
  'unverified',
];

/** The refusal that tells a client of `error`. A lost connection has none. */
export function refusalOf(error: unknown): Message<'refused'> | undefined {
  if (!(error instanceof PkError)) return { type: 'refused', code: 'store', reason: 'the relay failed' };
  if (!REFUSAL_CODES.includes(error.code)) return undefined;
  return { type: 'refused', code: error.code, reason: error.message.slice(0, MAX_REASON) };
}

/** A refusal has only a code and a sentence. These sentences of released relays are part of the protocol. */
const REASONS: [RegExp, Reason][] = [
  [/^a message is of a kind/, 'unknown-message'],
  [/^the link has expired$/, 'link-expired'],
  [/^the relay has revoked the pusher/, 'pusher-revoked'],
  [/^this device may only write/, 'device-only-writes'],
  [/^the key .* may only write/, 'key-only-writes'],
  [/^this device (?!has been removed)/, 'device-rights'],
];

export function errorOf({ code, reason: message }: Message<'refused'>): PkError {
  const [, reason] = REASONS.find(([sentence]) => sentence.test(message)) ?? [];
  return new PkError(REFUSAL_CODES.find((known) => known === code) ?? 'refused', message, { reason });
}
