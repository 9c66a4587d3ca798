// The frozen links of tests/fixtures/links-v1: read by pk, and by a second implementation that follows docs/protocol.md.
import { scryptSync } from 'node:crypto';
import fs from 'node:fs';
import path from 'node:path';
import { chacha20poly1305, xchacha20 } from '@noble/ciphers/chacha.js';
import { ed25519, x25519 } from '@noble/curves/ed25519.js';
import { sha256 } from '@noble/hashes/sha2.js';
import { describe, expect, test } from 'vitest';
import { Holder } from '../../client/links/holder.js';
import { receive } from '../../src/index.js';
import { outsiderWith } from '../../src/links/outsider.js';
import { hex, text, unhex } from '../support/bytes.js';
import { at, codeOf, filesUnder } from '../support/links.js';
import { testRelay } from '../support/relay.js';
import { KEYS, ROOT, temporaryFolder } from '../support/sandbox.js';
import { scripted } from '../support/scripted.js';
import { derive, F, hpkeExport, integer, join, unbox, verifies } from '../support/second.js';

const FOLDER = path.join(ROOT, 'tests/fixtures/links-v1');
const { time, password, links, messages } = JSON.parse(
  fs.readFileSync(path.join(FOLDER, 'links.json'), 'utf8'),
);

test('the frozen store opens whole', async () => {
  const dataDir = temporaryFolder();
  fs.cpSync(path.join(FOLDER, 'store'), dataDir, { recursive: true });
  const relay = await testRelay({ dataDir, settings: { now: () => time } });
  const here = (link) => at(relay.address, link);
  expect(await relay.client().links({ all: true })).toMatchObject([
    { kind: 'request', maxBytes: 1000, waiting: 1 },
    { state: 'spent' },
    { once: true, password: true },
    { name: 'note.txt', device: 'desk' },
  ]);
  expect(text(await receive(here(links.plain)))).toBe('for anyone');
  expect(text(await receive(here(links.locked), { password }))).toBe('behind a password');
  expect(await codeOf(receive(here(links.spent)))).toBe('spent');
  const [upload] = await relay.client().receive(links.request);
  expect([upload.name, text(await upload.bytes())]).toEqual(['scan.txt', 'from outside']);
});

test.each([Infinity, 1])("the frozen holder's session is reproduced, in pieces of %d", async (size) => {
  const connection = scripted(messages, 'client', size, { linger: true });
  const { surroundings, address } = await outsiderWith(links.locked, {});
  const random = (length) => new Uint8Array(length).fill(1);
  const holder = new Holder({ ...surroundings, random, connect: async () => connection }, address);
  holder.usePassword(password);
  expect(await holder.describe({})).toMatchObject({ size: 17, once: true });
  expect(hex(connection.sent())).toBe(connection.expected);
});

describe('a second implementation', () => {
  function unbase32(letters) {
    const bits = [...letters].map((letter) =>
      'abcdefghijklmnopqrstuvwxyz234567'.indexOf(letter).toString(2).padStart(5, '0'),
    );
    return Buffer.from(
      bits
        .join('')
        .match(/.{8}/g)
        .map((byte) => parseInt(byte, 2)),
    );
  }

  function open(link) {
    const [id, fragment] = link.split('/').pop().split('#').map(unbase32);
    const [kind, secret] = [fragment[0], fragment.subarray(1)];
    const stretched =
      kind === 2
        ? scryptSync(password, derive(secret, 'pk/1 link salt'), 32, {
            N: 32768,
            r: 8,
            p: 3,
            maxmem: 2 ** 26,
          })
        : '';
    const [door, gate] = [
      derive(secret, 'pk/1 link door', [kind]),
      derive(secret, 'pk/1 link gate', stretched),
    ];
    const record = JSON.parse(
      fs.readFileSync(path.join(FOLDER, 'store/records', `link.${hex(id)}.json`), 'utf8'),
    );
    const signPk = unhex(record.signPk ?? '');
    expect([door, gate, sha256(F('pk/1 link id', door, signPk)).subarray(0, 16)].map(hex)).toEqual([
      record.door,
      record.gate,
      hex(id),
    ]);
    const note = JSON.parse(
      text(unbox(derive(unhex(KEYS.EncryptSk), 'pk/1 link note', id), unhex(record.note))),
    );
    return {
      id,
      secret,
      door,
      gate,
      signPk,
      note,
      encryptSk: derive(secret, 'pk/1 link content', stretched),
    };
  }

  function readClip(id, keysOf) {
    const channel = hex(join('pk/1 link clips', [0], id));
    const stored = fs.readFileSync(filesUnder(FOLDER).find((name) => name.includes(channel)));
    const record = JSON.parse(text(stored.subarray(-36 - stored.readUInt32LE(stored.length - 4), -36)));
    const [header, ciphertext] = [unhex(record.head), stored.subarray(5, record.length - 64)];
    const { encryptSk, signPk } = keysOf(header.subarray(42));
    expect(hex(header.subarray(2, 42))).toBe(
      hex(sha256(F('pk/1 link key', signPk)).subarray(0, 8)) + channel,
    );
    const signature = stored.subarray(record.length - 64, record.length);
    expect(
      verifies(signature, signPk, 'pk/1 chunk', sha256(header), integer(0, 8), [1], sha256(ciphertext)),
    ).toBe(true);
    const manifest = JSON.parse(
      text(
        unbox(
          derive(encryptSk, 'pk/1 manifest key', sha256(header), ''),
          unhex(record.manifest).subarray(0, -64),
        ),
      ),
    );
    expect([manifest.channel, manifest.device, manifest.preview]).toEqual(['', '', undefined]);
    return text(
      xchacha20(
        derive(derive(encryptSk, 'pk/1 content', header, ''), 'pk/1 chunk key'),
        Buffer.alloc(24),
        ciphertext,
      ),
    );
  }

  test.each([
    ['plain', 'for anyone'],
    ['locked', 'behind a password'],
  ])('reads the %s clip', (name, content) => {
    const link = open(links[name]);
    expect(readClip(link.id, () => link)).toBe(content);
  });

  test('reads the upload', () => {
    const { id, secret, note } = open(links.request);
    expect(hex(x25519.getPublicKey(unhex(note.boxSk)))).toBe(hex(secret));
    const keysOf = (enc) => {
      const keys = hpkeExport(unhex(note.boxSk), F('pk/1 upload', id), enc, 64);
      return { encryptSk: keys.subarray(0, 32), signPk: ed25519.getPublicKey(keys.subarray(32)) };
    };
    expect(readClip(id, keysOf)).toBe('from outside');
  });

  test("reads the holder's session", () => {
    const { id, door, gate, signPk } = open(links.locked);
    const [hello, greeting, proof, verdict, request, answer] = messages.map((message) => unhex(message.hex));
    const h1 = greeting.subarray(34, 66);
    const unseal = (key, sealed, associated?) =>
      JSON.parse(text(chacha20poly1305(key, Buffer.alloc(12), associated).decrypt(sealed)));
    const frame = (side, bytes) =>
      unseal(derive(gate, `pk/1 session ${side}`, h1, 'X', [1]), bytes.subarray(6), bytes.subarray(0, 6));
    expect(
      [hello.subarray(0, 19), greeting.subarray(0, 2), proof, verdict, request.subarray(0, 2)].map(hex),
    ).toEqual(
      [join('K', [1], id, [6]), [1, 6], derive(gate, 'pk/1 link proof', h1), [1], join('X', [1])].map(hex),
    );
    expect(unseal(derive(door, 'pk/1 notice', h1), greeting.subarray(68))).toEqual({
      type: 'notice',
      time: expect.any(Number),
    });
    expect([frame('client', request.subarray(2)), frame('relay', answer)]).toMatchObject([
      { type: 'about' },
      { type: 'described', signPk: hex(signPk) },
    ]);
  });
});
