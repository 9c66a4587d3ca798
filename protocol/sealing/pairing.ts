// The two ends of a pairing: CPace on the code, key confirmation both ways, and only then the keys.
// Unless one end is an older pk, they are sealed under a second secret too, from X-Wing.
import * as v from 'valibot';
import { concat, NO_BYTES, u32, u64, utf8 } from '../../crypto/bytes.js';
import { Cpace, SHARE_SIZE, type CpaceMessage } from '../../crypto/cpace.js';
import { aeadOpen, aeadSeal, equal, KEY_SIZE, type AeadInput } from '../../crypto/primitives.js';
import { hpkeXWing, xWingPublicKey } from '../../crypto/x-wing.js';
import { CAPSULE_SIZE, HYBRID_KEY_SIZE } from '../devices/hybrid.js';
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
import { derive, labelled } from '../extended/labels.js';
import type { Code } from '../pairing/code.js';
import { FIRST_MESSAGE_SIZE, MAX_PAIRING_MESSAGE } from '../pairing/wire.js';

const SESSION_ID_SIZE = FIRST_MESSAGE_SIZE - SHARE_SIZE;
const CONFIRMATION_SIZE = 32;

/** It starts the session id of a joiner that knows the hybrid way. CPace binds that id, so nobody can strip it. */
const HYBRID_MARK = utf8('pk/1 pq1');

const INTRODUCTION = {
  device: text(64),
  enrol: v.optional(
    v.object({
      signKey: bytes(32),
      boxKey: bytes(32),
      browser: flag,
      insists: flag,
      hybrid: flag,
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
/** What the capsule and the other fields of message 4 leave for its two names. */
const MAX_NAMES_SIZE = 330;

/** What the joiner says of itself. `hybridKey` is set if that is the key of the device that it would be. */
export type Introduction = Shape<typeof INTRODUCTION> & { isHybrid?: boolean; hybridKey?: Uint8Array };

/** What a joiner asks for. `hybridSecret` is a function so that it can never end up in a message. */
export type Enrolment = NonNullable<Introduction['enrol']> & { hybridSecret?: () => Uint8Array };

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

const sentBy = (role: 'joiner' | 'inviter', share: Uint8Array, isHybrid: boolean): CpaceMessage => ({
  share,
  associated: utf8(isHybrid ? `${role} hybrid` : role),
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
const aead = (key: Uint8Array, number: number): AeadInput => ({ key, nonce: concat([u32(0), u64(number)]) });

function unseal(key: Uint8Array, number: number, sealed: Uint8Array): Uint8Array {
  const plaintext = aeadOpen(aead(key, number), sealed);
  if (!plaintext) throw altered();
  return plaintext;
}

const altered = (): PkError => new PkError('unverified', 'a pairing message was altered on its way');

function read<Entries extends v.ObjectEntries>(json: Uint8Array, entries: Entries): Shape<Entries> {
  return checkFields(entries, decodeObject(json, 'a pairing message'), 'a pairing message');
}

const tooLong = (): PkError =>
  new PkError('limit', "a device's name, the channel's name or the link is too long for a code");

function fitted(...parts: Uint8Array[]): Uint8Array {
  const message = concat(parts);
  if (message.length > MAX_PAIRING_MESSAGE) throw tooLong();
  return message;
}

function shortened(refusal: string): string {
  let text = refusal.slice(0, MAX_REFUSAL);
  while (encodeJson([text]).length > 2 * MAX_REFUSAL) text = text.slice(0, -1);
  return text;
}

/** Throws unless message 4 can hold these, so that an inviter finds that out before it adds anybody. */
export function checkFit({ channel, device }: SharedKeys): void {
  if (encodeJson([channel, device]).length > MAX_NAMES_SIZE) throw tooLong();
}

/** The key of messages 4 and 5, and what message 4 starts with. */
interface Upgrade {
  key: Uint8Array;
  capsule: Uint8Array;
}

async function encapsulate(isk: Uint8Array, sessionId: Uint8Array, hybridKey: Uint8Array): Promise<Upgrade> {
  const sent = await hpkeXWing.sendSecret(hybridKey, labelled('pairing secret', [sessionId]), KEY_SIZE);
  if (!sent) throw new PkError('protocol', "the joiner's post-quantum key is malformed");
  return { key: derive(isk, 'hybrid pairing key', sent.secret, hybridKey, sent.enc), capsule: sent.enc };
}

async function decapsulate(
  isk: Uint8Array,
  sessionId: Uint8Array,
  own: { secretKey: Uint8Array; hybridKey: Uint8Array },
  capsule: Uint8Array,
): Promise<Upgrade> {
  const info = labelled('pairing secret', [sessionId]);
  const secret = await hpkeXWing.receiveSecret(own.secretKey, info, capsule, KEY_SIZE);
  if (!secret) throw altered();
  return { key: derive(isk, 'hybrid pairing key', secret, own.hybridKey, capsule), capsule };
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
  const sessionId = first.subarray(0, SESSION_ID_SIZE);
  const isHybrid = equal(sessionId.subarray(0, HYBRID_MARK.length), HYBRID_MARK);
  const cpace = start(party, purpose, sessionId);
  const [joiner, inviter] = [
    sentBy('joiner', first.subarray(SESSION_ID_SIZE), isHybrid),
    sentBy('inviter', cpace.share, isHybrid),
  ];
  const isk = cpace.key(joiner.share, joiner, inviter);
  if (!isk) throw wrongCode(purpose);
  await carrier.send(concat([cpace.share, cpace.tag(isk, inviter)]));

  const third = await carrier.receive();
  if (!equal(third.subarray(0, CONFIRMATION_SIZE), cpace.tag(isk, joiner))) throw wrongCode(purpose);
  const firstKey = derive(isk, 'pairing key');
  const said = unseal(firstKey, 3, third.subarray(CONFIRMATION_SIZE));
  const hybridKey = isHybrid ? said.subarray(0, HYBRID_KEY_SIZE) : undefined;
  const { device, enrol } = read(said.subarray(hybridKey?.length ?? 0), INTRODUCTION);

  const { key, capsule } = hybridKey
    ? await encapsulate(isk, sessionId, hybridKey)
    : { key: firstKey, capsule: NO_BYTES };
  const fourth = (value: object): Uint8Array => fitted(capsule, aeadSeal(aead(key, 4), encodeJson(value)));
  const refuse = async (error: unknown): Promise<never> => {
    try {
      // A joiner that does not know the field says that it needs a newer pk.
      await carrier.send(fourth({ refusal: shortened(describe(error)), critical: ['refusal'] }));
      // It hangs up once it has read that.
      await carrier.receive();
    } catch {
      // The refusal's own reason is the one to report.
    }
    throw error;
  };
  const given = await keysFor({ device, enrol, isHybrid, hybridKey: enrol?.hybrid ? hybridKey : undefined })
    .then(fourth)
    .catch(refuse);
  try {
    await carrier.send(given);
    read(unseal(key, 5, await carrier.receive()), {});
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
  { device, enrol }: { device: string; enrol?: Enrolment },
  entries: Entries,
  keep?: (shared: Shape<Entries>) => Promise<void>,
): Promise<Shape<Entries>> {
  const { carrier } = party;
  const sessionId = concat([HYBRID_MARK, party.random(SESSION_ID_SIZE - HYBRID_MARK.length)]);
  const cpace = start(party, purpose, sessionId);
  await carrier.send(concat([sessionId, cpace.share]));

  const second = await carrier.receive();
  // Only an older inviter that has the code can make the tag of the older way.
  const [confirmed] = [true, false].flatMap((isHybrid) => {
    const joiner = sentBy('joiner', cpace.share, isHybrid);
    const inviter = sentBy('inviter', second.subarray(0, SHARE_SIZE), isHybrid);
    const isk = cpace.key(inviter.share, joiner, inviter);
    return isk && equal(second.subarray(SHARE_SIZE), cpace.tag(isk, inviter))
      ? [{ isk, joiner, isHybrid }]
      : [];
  });
  if (!confirmed) throw wrongCode(purpose);
  const { isk, joiner, isHybrid } = confirmed;
  const secretKey = enrol?.hybridSecret?.() ?? party.random(KEY_SIZE);
  const hybridKey = isHybrid ? xWingPublicKey(secretKey) : NO_BYTES;
  const hybrid = (isHybrid && enrol?.hybridSecret !== undefined) || undefined;
  const said = concat([hybridKey, encodeJson({ device, enrol: enrol && { ...enrol, hybrid } })]);
  const firstKey = derive(isk, 'pairing key');
  await carrier.send(fitted(cpace.tag(isk, joiner), aeadSeal(aead(firstKey, 3), said)));

  const fourth = await carrier.receive();
  const { key, capsule } = isHybrid
    ? await decapsulate(isk, sessionId, { secretKey, hybridKey }, fourth.subarray(0, CAPSULE_SIZE))
    : { key: firstKey, capsule: NO_BYTES };
  const json = unseal(key, 4, fourth.subarray(capsule.length));
  const { refusal } = decodeObject(json, 'a pairing message');
  if (typeof refusal === 'string')
    throw new PkError('denied', `the inviter refused: ${refusal.slice(0, MAX_REFUSAL)}`, { advice: '' });
  const shared = read(json, entries);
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
  enrol?: Enrolment,
): Promise<SharedKeys> {
  return take(party, 'keys', { device, enrol }, { ...SHARED_KEYS, ...ENROLLED }, keep);
}

export async function giveLink(party: Party, link: string): Promise<void> {
  await give(party, 'link', () => Promise.resolve({ link }));
}

export async function takeLink(party: Party): Promise<string> {
  return (await take(party, 'link', { device: '' }, { link: text(MAX_PAIRING_MESSAGE) })).link;
}
