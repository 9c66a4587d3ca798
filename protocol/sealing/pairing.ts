// The two ends of a pairing: CPace on the code, key confirmation both ways, and only then the keys.
import * as v from 'valibot';
import { concat, u32, u64, utf8 } from '../../crypto/bytes.js';
import { Cpace, SHARE_SIZE, type CpaceMessage } from '../../crypto/cpace.js';
import { aeadOpen, aeadSeal, equal, type AeadInput } from '../../crypto/primitives.js';
import { describe, PkError } from '../errors.js';
import {
  bytes,
  checkFields,
  decodeObject,
  encodeJson,
  flag,
  integer,
  text,
  type Shape,
} from '../extended/json.js';
import { derive } from '../extended/labels.js';
import type { Code } from '../pairing/code.js';
import { FIRST_MESSAGE_SIZE, MAX_PAIRING_MESSAGE } from '../pairing/wire.js';

const SESSION_ID_SIZE = FIRST_MESSAGE_SIZE - SHARE_SIZE;
const CONFIRMATION_SIZE = 32;

const INTRODUCTION = {
  device: text(64),
  enrol: v.optional(
    v.object({
      signKey: bytes(32),
      boxKey: bytes(32),
      browser: flag,
      insists: flag,
      group: v.optional(bytes(32)),
      earlier: v.optional(v.object({ signKey: bytes(32), signature: bytes(64) })),
      already: v.optional(v.object({ signKey: bytes(32), signature: bytes(64), stays: flag })),
    }),
  ),
};
export const SHARED_KEYS = {
  device: text(64),
  psk: bytes(32),
  signPk: bytes(32),
  signSk: v.optional(bytes(32)),
  encryptSk: bytes(32),
  keyId: bytes(8),
  channel: text(128),
  direct: flag,
  discover: flag,
};

const ENROLLED = {
  roster: v.optional(
    v.object({
      length: integer(1),
      head: bytes(32),
      epoch: integer(),
      relay: bytes(32),
      number: v.optional(integer()),
    }),
  ),
};
const MAX_REFUSAL = 300;

/** What the joiner says of itself. */
export type Introduction = Shape<typeof INTRODUCTION>;

/** What the inviter hands over. With `roster`, the joiner is the device of that `number`, or else its last entry. */
export type SharedKeys = Shape<typeof SHARED_KEYS> & Shape<typeof ENROLLED>;

/** The way to the other end. Whoever carries the messages is not trusted. */
export interface Carrier {
  send(message: Uint8Array): Promise<void>;
  receive(): Promise<Uint8Array>;
}

/** What a code is for. Each has its own CPace context, so a code of one kind is simply wrong for the other. */
export const PURPOSES = {
  keys: { context: 'pk/1 pairing', command: 'pk invite' },
  link: { context: 'pk/1 link code', command: 'pk send -code' },
};

export type Purpose = keyof typeof PURPOSES;

export interface Party {
  code: Code;
  carrier: Carrier;
  random: (length: number) => Uint8Array;
}

const sentBy = (role: 'joiner' | 'inviter', share: Uint8Array): CpaceMessage => ({
  share,
  associated: utf8(role),
});

function start({ code, random }: Party, purpose: Purpose, sessionId: Uint8Array): Cpace {
  return new Cpace(
    { password: utf8(code.text), context: utf8(PURPOSES[purpose].context), sessionId },
    random(32),
  );
}

const wrongCode = (purpose: Purpose): PkError =>
  new PkError(
    'code',
    `the two codes differ, and a code allows one try. Run \`${PURPOSES[purpose].command}\` again for a new one`,
  );

/** Messages 3 to 5 are sealed, each under its own number. */
const aead = (key: Uint8Array, number: number): AeadInput => ({
  key: derive(key, 'pairing key'),
  nonce: concat([u32(0), u64(number)]),
});

function open<Entries extends v.ObjectEntries>(
  key: Uint8Array,
  number: number,
  sealed: Uint8Array,
  entries: Entries,
): Shape<Entries> {
  const json = aeadOpen(aead(key, number), sealed);
  if (!json) throw new PkError('unverified', 'a pairing message was altered on its way');
  const value = decodeObject(json, 'a pairing message');
  if (number === 4 && typeof value.refusal === 'string')
    throw new PkError('denied', `the inviter refused: ${value.refusal.slice(0, MAX_REFUSAL)}`, {
      advice: '',
    });
  return checkFields(entries, value, 'a pairing message');
}

/**
 * Returns the joiner's device name, once it has said that it has the keys. `keysFor` is
 * called once the code is confirmed. If it fails, the joiner is told why, and gets no key.
 */
async function give(
  party: Party,
  purpose: Purpose,
  keysFor: (joiner: Introduction) => Promise<object>,
): Promise<string> {
  const { carrier } = party;
  const first = await carrier.receive();
  const cpace = start(party, purpose, first.subarray(0, SESSION_ID_SIZE));
  const [joiner, inviter] = [
    sentBy('joiner', first.subarray(SESSION_ID_SIZE)),
    sentBy('inviter', cpace.share),
  ];
  const key = cpace.key(joiner.share, joiner, inviter);
  if (!key) throw wrongCode(purpose);
  await carrier.send(concat([cpace.share, cpace.tag(key, inviter)]));

  const third = await carrier.receive();
  if (!equal(third.subarray(0, CONFIRMATION_SIZE), cpace.tag(key, joiner))) throw wrongCode(purpose);
  const introduction = open(key, 3, third.subarray(CONFIRMATION_SIZE), INTRODUCTION);
  const { device } = introduction;
  const fourth = (value: object): Promise<void> => carrier.send(aeadSeal(aead(key, 4), encodeJson(value)));
  const refuse = async (error: unknown): Promise<never> => {
    // A joiner that does not know the field says that it needs a newer pk.
    await fourth({ refusal: describe(error).slice(0, MAX_REFUSAL), critical: ['refusal'] }).catch(
      () => undefined,
    );
    // It hangs up once it has read that.
    await carrier.receive().catch(() => undefined);
    throw error;
  };
  const given = await keysFor(introduction).catch(refuse);
  try {
    await fourth(given);
    open(key, 5, await carrier.receive(), {});
  } catch (cause) {
    throw new PkError(
      'unconfirmed',
      purpose === 'keys'
        ? `the keys were sent to ${device}, which did not confirm that they work`
        : 'the link was sent, but its receiver did not confirm that',
      { cause },
    );
  }
  return device;
}

/** The inviter is told of success only once `keep` has resolved. */
async function take<Entries extends v.ObjectEntries>(
  party: Party,
  purpose: Purpose,
  introduction: Introduction,
  entries: Entries,
  keep?: (shared: Shape<Entries>) => Promise<void>,
): Promise<Shape<Entries>> {
  const { carrier } = party;
  const sessionId = party.random(SESSION_ID_SIZE);
  const cpace = start(party, purpose, sessionId);
  await carrier.send(concat([sessionId, cpace.share]));

  const second = await carrier.receive();
  const [joiner, inviter] = [
    sentBy('joiner', cpace.share),
    sentBy('inviter', second.subarray(0, SHARE_SIZE)),
  ];
  const key = cpace.key(inviter.share, joiner, inviter);
  if (!key || !equal(second.subarray(SHARE_SIZE), cpace.tag(key, inviter))) throw wrongCode(purpose);
  await carrier.send(concat([cpace.tag(key, joiner), aeadSeal(aead(key, 3), encodeJson(introduction))]));

  const shared = open(key, 4, await carrier.receive(), entries);
  await keep?.(shared);
  // The keys are kept and proved, whether or not the inviter gets to hear of it.
  await carrier.send(aeadSeal(aead(key, 5), encodeJson({}))).catch(() => undefined);
  return shared;
}

export function giveKeys(
  party: Party,
  shared: SharedKeys | ((joiner: Introduction) => Promise<SharedKeys>),
): Promise<string> {
  return give(party, 'keys', typeof shared === 'function' ? shared : () => Promise.resolve(shared));
}

export function takeKeys(
  party: Party,
  device: string,
  keep: (shared: SharedKeys) => Promise<void>,
  enrol?: Introduction['enrol'],
): Promise<SharedKeys> {
  return take(party, 'keys', { device, enrol }, { ...SHARED_KEYS, ...ENROLLED }, keep);
}

export async function giveLink(party: Party, link: string): Promise<void> {
  await give(party, 'link', () => Promise.resolve({ link }));
}

export async function takeLink(party: Party): Promise<string> {
  return (await take(party, 'link', { device: '' }, { link: text(MAX_PAIRING_MESSAGE) })).link;
}
