// The frozen sheet of tests/fixtures/sheet-v1: as people keep it, and read by a second implementation.
import fs from 'node:fs';
import path from 'node:path';
import { ed25519, x25519 } from '@noble/curves/ed25519.js';
import { sha256 } from '@noble/hashes/sha2.js';
import { base32crockford } from '@scure/base';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { PkError } from '../../protocol/errors.js';
import { sealKeys } from '../../protocol/sealing/group-keys.js';
import { decodeSheet, encodeSheet } from '../../protocol/sealing/sheet.js';
import { hex, noise, text, unhex } from '../support/bytes.js';
import { recovered } from '../support/devices.js';
import { testRelay } from '../support/relay.js';
import { KEYS, ROOT, temporaryFolder } from '../support/sandbox.js';
import { derive, F, hpkeOpen, join } from '../support/second.js';

const FOLDER = path.join(ROOT, 'tests/fixtures/sheet-v1');
const SHEET = fs.readFileSync(path.join(FOLDER, 'sheet.txt'), 'utf8');
const BLOCK = SHEET.slice(SHEET.indexOf('BEGIN')).trimEnd();
const CODE = BLOCK.split('\n').slice(1, -1).join('').replaceAll(' ', '');
const { sheet } = decodeSheet(SHEET);

const framed = (code) => `BEGIN PK SHEET ${code} END PK SHEET`;
const withChecksum = (bytes) => {
  const body = base32crockford.encode(bytes);
  return body + base32crockford.encode(sha256(F('pk/1 sheet', body))).slice(0, 12);
};

test('the frozen sheet alone opens the frozen store, on a relay that has moved', async () => {
  const dataDir = temporaryFolder();
  fs.cpSync(path.join(FOLDER, 'store'), dataDir, { recursive: true });
  const own = await recovered(SHEET, { address: (await testRelay({ dataDir })).address, name: 'new' });
  const history = await own.client({ ttl: 3e12 }).history();
  expect(history.map(({ preview }) => preview)).toEqual(
    ['third', 'second', 'first'].map((each) => `under the ${each} keys`),
  );
  expect(encodeSheet(sheet)).toBe(BLOCK);
});

test('a second implementation reads the sheet, and opens the newest keys with it', () => {
  const content = Buffer.from(base32crockford.decode(CODE.slice(0, -12)));
  expect(withChecksum(content)).toBe(CODE);
  expect(hex(content.subarray(33, 129))).toBe(KEYS.Psk + KEYS.SignPk + KEYS.EncryptSk);
  const record = (name) =>
    JSON.parse(fs.readFileSync(path.join(FOLDER, 'store/records', `${name}.json`), 'utf8'));
  const body = (index) =>
    JSON.parse(text(unhex(record(`roster.${KEYS.SignPk}.${index}`).entry).subarray(128)));
  const [added, change] = [body(content.readUInt32LE(201) - 1), body(4)];
  const [signSk, boxSk] = ['sign', 'box'].map((use) =>
    derive(content.subarray(1, 33), `pk/1 recovery ${use}`),
  );
  expect([hex(ed25519.getPublicKey(signSk)), hex(x25519.getPublicKey(boxSk)), change.ways]).toEqual([
    added.signKey,
    added.boxKey,
    'ww',
  ]);

  const capsule = unhex(record(`capsules.${KEYS.SignPk}.${change.signPk}`).capsules).subarray(1120);
  const sealed = unhex(change.stay[1].keys);
  expect(hex(sealed.subarray(0, 32))).toBe(hex(sha256(capsule)));
  const info = F('pk/1 sealed keys', ...[KEYS.SignPk, change.signPk, added.signKey].map(unhex));
  const keys = hpkeOpen(derive(signSk, 'pk/1 hybrid key'), info, sealed, { capsule });
  expect(hex(ed25519.getPublicKey(keys.subarray(32)))).toBe(change.signPk);
});

test('where a relay keeps no capsules, a device’s X25519 key alone opens nothing', async () => {
  const [group, signPk, firstKey, signKey, boxSk, encryptSk] = [1, 2, 3, 4, 5, 6].map((seed) =>
    noise(32, seed),
  );
  const device = { signKey, boxKey: x25519.getPublicKey(boxSk), hybridKey: noise(1216), allow: 'read' };
  const { way, keys } = await sealKeys({ group, signPk, firstKey }, device, { encryptSk }, false);
  const open = (psk?) => hex(hpkeOpen(boxSk, F('pk/1 sealed keys', group, signPk, signKey), keys, psk));
  expect([way, open({ psk: derive(firstKey, 'pk/1 sealing psk'), pskId: group })]).toEqual([
    'p',
    hex(encryptSk),
  ]);
  expect(open).toThrow(/tag/);
});

test.each(
  Object.entries({
    'in capitals': SHEET.toUpperCase(),
    'in small letters': SHEET.toLowerCase(),
    'wrapped in mid-word': SHEET.replace(/.{7}/g, '$&\r\n'),
    'on one line': SHEET.replaceAll('\n', ' '),
    'with no spaces at all': SHEET.replace(/\s/g, ''),
    'quoted in a mail': `Here it is:\n${SHEET.replace(/^/gm, '> ')}\n-- \nme`,
    'with a byte order mark and hard spaces': `\ufeff${SHEET.replaceAll(' ', '\u00a0')}`,
    'in an export as JSON': JSON.stringify({ name: 'pk', notes: SHEET.replaceAll('\n', '\r\n') }),
    'in an export as CSV': `pk,"${SHEET.replaceAll('"', '""')}",note`,
    'with letters for digits': framed(CODE.replaceAll('0', 'o').replaceAll('1', 'l')),
  }),
)('a sheet reads the same %s', (_, kept) => {
  expect(decodeSheet(kept)).toEqual({ sheet, slip: undefined });
});

test('one slip is named with its place and put right, and two are refused', () => {
  const edited = (at, dropped, added, code = CODE) => code.slice(0, at) + added + code.slice(at + dropped);
  // Within a run of equal characters, the place of a missing one is not to be told.
  const at = [112, 113, 114].find((each) => CODE[each] !== CODE[each - 1]);
  for (const [code, what, place] of [
    [edited(0, 1, 'Z'), 'wrong', 'group 1 of line 1'],
    [edited(at, 1, 'U'), 'wrong', 'group 3 of line 3'],
    [edited(at, 1, ''), 'missing', 'group 3 of line 3'],
    [edited(at, 0, 'U'), 'too many', 'group 3 of line 3'],
    [edited(CODE.length - 1, 1, 'U'), 'wrong', `of line ${Math.ceil(CODE.length / 50)}`],
  ])
    expect(decodeSheet(framed(code))).toEqual({
      sheet,
      slip: expect.stringMatching(`^one character is ${what}, in .*${place} `),
    });
  expect(() => decodeSheet(framed(edited(9, 1, 'U', edited(99, 1, 'U'))))).toThrow(/more than one character/);
});

test('what is no whole sheet of this version is refused as that', () => {
  for (const [given, message] of [
    ['', /no recovery sheet/],
    [SHEET.slice(0, -60), /cut short/],
    [SHEET + SHEET, /more than one sheet/],
    [framed('A'.repeat(2401)), /2400 characters/],
    [framed(withChecksum(join([2], noise(300)))), /newer pk/],
  ])
    expect(() => decodeSheet(given)).toThrow(message);
});

test('any sheet reads back as it was written, and any content is a sheet or a typed error', () => {
  const content = base32crockford.decode(CODE.slice(0, -12));
  const name = fc.string({ unit: 'grapheme', maxLength: 20 });
  fc.assert(
    fc.property(
      name,
      name,
      fc.boolean(),
      fc.nat(content.length),
      fc.uint8Array(),
      (address, channel, isFirst, at, junk) => {
        const made = {
          ...sheet,
          address,
          channel,
          signSk: isFirst ? sheet.signSk : undefined,
          direct: isFirst || undefined,
        };
        expect(decodeSheet(encodeSheet(made)).sheet).toEqual(made);
        try {
          decodeSheet(framed(withChecksum(join(content.subarray(0, at), junk))));
        } catch (error) {
          expect(error).toBeInstanceOf(PkError);
        }
      },
    ),
  );
});
