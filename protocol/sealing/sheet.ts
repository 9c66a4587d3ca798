// A recovery sheet: all that a machine needs to act as a recovery key, as text that survives paper and retyping.
import { base32crockford } from '@scure/base';
import { concat, NO_BYTES, readUint, u16, u32, u8, utf8 } from '../../crypto/bytes.js';
import { KEY_SIZE, sha256 } from '../../crypto/primitives.js';
import { PkError } from '../errors.js';
import { derive, labelled } from '../extended/labels.js';

const VERSION = 1;
const [BEGIN, END] = ['BEGIN PK SHEET', 'END PK SHEET'];
const ALPHABET = '0123456789ABCDEFGHJKMNPQRSTVWXYZ';
const CHECKSUM_LENGTH = 12;
const MAX_LENGTH = 2400;
const KEY_ID_SIZE = 8;
const [GROUP_LENGTH, LINE_LENGTH] = [5, 50];
const Flag = { signSk: 1, direct: 2 };

/** The most that an address may have, in bytes, so that a sheet stays within its length. */
export const MAX_SHEET_ADDRESS = 1000;

export interface Sheet {
  seed: Uint8Array;
  /** The keys of epoch 0. */
  psk: Uint8Array;
  signPk: Uint8Array;
  signSk?: Uint8Array;
  encryptSk: Uint8Array;
  keyId: Uint8Array;
  /** The relay's key, and the roster as of the entry that added the recovery key. */
  pin: { relay: Uint8Array; head: Uint8Array; length: number; epoch: number };
  address: string;
  channel: string;
  direct?: boolean;
}

export function recoveryKeysOf(seed: Uint8Array): { signSk: Uint8Array; boxSk: Uint8Array } {
  return { signSk: derive(seed, 'recovery sign'), boxSk: derive(seed, 'recovery box') };
}

const checksumOf = (text: string): string =>
  base32crockford.encode(sha256(labelled('sheet', [utf8(text)])).subarray(0, 8)).slice(0, CHECKSUM_LENGTH);

const isSound = (code: string): boolean =>
  checksumOf(code.slice(0, -CHECKSUM_LENGTH)) === code.slice(-CHECKSUM_LENGTH);

/** The part of a sheet that pk reads, in lines of ten groups. */
export function encodeSheet(sheet: Sheet): string {
  const { seed, psk, signPk, signSk, encryptSk, keyId, pin, address, channel, direct } = sheet;
  const text = base32crockford.encode(
    concat([
      ...[u8(VERSION), seed, psk, signPk, encryptSk, keyId],
      ...[pin.relay, pin.head, u32(pin.length), u32(pin.epoch)],
      u8((signSk ? Flag.signSk : 0) | (direct ? Flag.direct : 0)),
      signSk ?? NO_BYTES,
      ...[address, channel].map(utf8).flatMap((field) => [u16(field.length), field]),
    ]),
  );
  const pieces = (whole: string, length: number): string[] =>
    whole.match(new RegExp(`.{1,${length}}`, 'g')) ?? [];
  const lines = pieces(text + checksumOf(text), LINE_LENGTH).map((line) =>
    pieces(line, GROUP_LENGTH).join(' '),
  );
  return [BEGIN, ...lines, END].join('\n');
}

/** An export from a password manager may have its line breaks as `\n`. */
const squeezed = (text: string): string =>
  text
    .replace(/\\[nrt]/g, '')
    .replace(/[^a-z\d]/gi, '')
    .toUpperCase();

/** Whether `text` has a sheet's last line, so that a prompt can stop reading. */
export const hasSheetEnd = (text: string): boolean => squeezed(text).includes(squeezed(END));

const invalid = (message: string, advice: string): PkError => new PkError('invalid', message, { advice });

/** The one sound code that is a single slip away, and what that slip was. It shows no character of the sheet. */
function mend(code: string): { code: string; slip: string } | undefined {
  const slips = [
    { what: 'wrong', dropped: 1, added: ALPHABET.split('') },
    { what: 'missing', dropped: 0, added: ALPHABET.split('') },
    { what: 'too many', dropped: 1, added: [''] },
  ];
  for (const { what, dropped, added } of slips)
    for (let at = 0; at + dropped <= code.length; at++)
      for (const character of added) {
        const tried = code.slice(0, at) + character + code.slice(at + dropped);
        if (!isSound(tried)) continue;
        const [line, group] = [Math.floor(at / LINE_LENGTH), Math.floor((at % LINE_LENGTH) / GROUP_LENGTH)];
        return {
          code: tried,
          slip: `one character is ${what}, in group ${group + 1} of line ${line + 1} after ${BEGIN}`,
        };
      }
  return undefined;
}

function contentOf(text: string): Sheet {
  const malformed = (): PkError => invalid('the sheet is malformed', 'It was not written by `pk recovery`');
  let rest: Uint8Array;
  try {
    rest = base32crockford.decode(text);
  } catch {
    throw malformed();
  }
  const next = (size: number): Uint8Array => {
    if (rest.length < size) throw malformed();
    const field = rest.slice(0, size);
    rest = rest.subarray(size);
    return field;
  };
  const key = (): Uint8Array => next(KEY_SIZE);
  const string = (): string => new TextDecoder('utf-8', { ignoreBOM: true }).decode(next(readUint(next(2))));

  if (readUint(next(1)) !== VERSION)
    throw new PkError('unsupported', 'the sheet is from a newer pk', { advice: 'Upgrade pk' });
  const keys = { seed: key(), psk: key(), signPk: key(), encryptSk: key(), keyId: next(KEY_ID_SIZE) };
  const pin = { relay: key(), head: key(), length: readUint(next(4)), epoch: readUint(next(4)) };
  const flags = readUint(next(1));
  const signSk = flags & Flag.signSk ? key() : undefined;
  const [address, channel] = [string(), string()];
  if (rest.length > 0 || flags > (Flag.signSk | Flag.direct) || pin.length === 0) throw malformed();
  return { ...keys, signSk, pin, address, channel, direct: Boolean(flags & Flag.direct) || undefined };
}

/** `slip` says where one character was wrong, missing or too many. The checksum has then put that right. */
export function decodeSheet(given: string): { sheet: Sheet; slip?: string } {
  const [, ...sheets] = squeezed(given).split(squeezed(BEGIN));
  const [found, afterEnd] = sheets[0]?.split(squeezed(END)) ?? [];
  if (found === undefined || afterEnd === undefined)
    throw invalid(
      found === undefined
        ? `this is no recovery sheet: it lacks the line ${BEGIN}`
        : `the sheet is cut short: it lacks the line ${END}`,
      'Give all that `pk recovery` printed, with its first and last lines',
    );
  if (sheets.length > 1) throw invalid('there is more than one sheet', 'Give only the newest');
  if (found.length > MAX_LENGTH) throw new PkError('limit', `a sheet has ${MAX_LENGTH} characters at most`);

  const typed = found.replaceAll('O', '0').replace(/[IL]/g, '1');
  const { code, slip } = isSound(typed) ? { code: typed, slip: undefined } : (mend(typed) ?? {});
  if (code === undefined)
    throw invalid(
      "the sheet's checksum fails: more than one character is wrong or missing",
      `Compare it with the original, where each line but the last has ${LINE_LENGTH / GROUP_LENGTH} groups of ${GROUP_LENGTH}`,
    );
  return { sheet: contentOf(code.slice(0, -CHECKSUM_LENGTH)), slip };
}
