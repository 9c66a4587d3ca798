// The frozen tests/fixtures/slow-lines-v1: read by pk, and by a second implementation that follows docs/protocol.md.
import fs from 'node:fs';
import path from 'node:path';
import { inflateRawSync } from 'node:zlib';
import { xchacha20 } from '@noble/ciphers/chacha.js';
import { expect, test } from 'vitest';
import { clientOver } from '../../client/client.js';
import { Reader } from '../../protocol/reader.js';
import { ChunkedContent } from '../../protocol/sealing/chunked.js';
import { answer, introduce, openCard } from '../../protocol/sealing/direct.js';
import { clientContext } from '../../src/config/client.js';
import { digest, failureOf, flipped, hex, text, unhex } from '../support/bytes.js';
import { filesUnder } from '../support/links.js';
import { keys, testRelay } from '../support/relay.js';
import { ROOT, temporaryFolder } from '../support/sandbox.js';
import { scripted } from '../support/scripted.js';
import { derive, join, unbox } from '../support/second.js';

const FOLDER = path.join(ROOT, 'tests/fixtures/slow-lines-v1');
const { header, card, sealedCard, messages } = JSON.parse(
  fs.readFileSync(path.join(FOLDER, 'direct.json'), 'utf8'),
);
const CONTENT = 'pk '.repeat(400_000);
const [keyring, cid, EncryptSk] = [
  clientContext(keys).identity.keys,
  Buffer.from('label'),
  unhex(keys.encryptSk),
];
const stored = filesUnder(FOLDER).find((name) => /[\da-f]{64}\.\d+\.1\.clip$/.test(name));
const time = Number(stored.split('.').at(-3));

test.each(['', 'work'])('the frozen clip on channel "%s" opens whole', async (channel) => {
  const dataDir = temporaryFolder();
  fs.cpSync(path.join(FOLDER, 'store'), dataDir, { recursive: true });
  const relay = await testRelay({ dataDir, settings: { now: () => time } });
  const client = clientOver({
    ...clientContext({ ...keys, connect: relay.address, channel }),
    now: () => time,
  });
  expect(await client.history()).toMatchObject([
    { name: 'pk.txt', size: CONTENT.length, type: 'text/plain' },
  ]);
  expect(digest(await client.paste())).toBe(digest(CONTENT));
});

function meeting(role, recorded = messages) {
  const connection = scripted(recorded, role === 'puller' ? 'client' : 'server', 7);
  const key = new ChunkedContent(keyring, unhex(header), cid).directKey();
  const random = (length) => new Uint8Array(length).fill(role === 'puller' ? 1 : 2);
  return { connection, reader: new Reader(connection.read), key, role, random };
}

test('the frozen card opens, and the frozen meeting is reproduced at both ends', async () => {
  expect(openCard({ keys: keyring, channel: '', cid }, unhex(sealedCard))).toEqual(card);
  const [puller, pusher] = [meeting('puller'), meeting('pusher')];
  await introduce(puller, card.token);
  expect(await answer(pusher, () => true)).toBe(card.token);
  for (const { connection } of [puller, pusher]) expect(hex(connection.sent())).toBe(connection.expected);
});

test('a listener answers no first message that is altered, reflected or of an unknown puller, and takes no replay', async () => {
  const altered = (at) => [{ ...messages[0], hex: hex(flipped(unhex(messages[0].hex), at)) }];
  const tries = Array.from({ length: 64 }, (_, at) => [meeting('pusher', altered(at)), true]);
  for (const [listener, isKnown] of [
    ...tries,
    [{ ...meeting('pusher'), role: 'puller' }, true],
    [meeting('pusher'), false],
  ]) {
    await failureOf(answer(listener, () => isKnown));
    expect(listener.connection.sent().length).toBe(0);
  }
  const later = { ...meeting('pusher'), random: (length) => new Uint8Array(length) };
  expect((await failureOf(answer(later, () => true))).code).toBe('unverified');
});

test('a second implementation reads the card, the meeting and the blocks', () => {
  expect(JSON.parse(text(unbox(derive(EncryptSk, 'pk/1 direct card', '', cid), unhex(sealedCard))))).toEqual(
    card,
  );
  const key = derive(derive(EncryptSk, 'pk/1 content', unhex(header), cid), 'pk/1 direct key');
  const [opening, nonce] = [join(unhex(card.token), Buffer.alloc(16, 1)), Buffer.alloc(16, 2)];
  const proof = (n, ...fields) => derive(key, 'pk/1 direct proof', [n], [0], opening, ...fields);
  expect([join(opening, proof(1)), join(nonce, proof(2, nonce)), proof(3, nonce)].map(hex)).toEqual(
    messages.map((message) => message.hex),
  );

  const file = fs.readFileSync(stored);
  const { head, length } = JSON.parse(text(file.subarray(-36 - file.readUInt32LE(file.length - 4), -36)));
  const chunkKey = derive(derive(EncryptSk, 'pk/1 content', unhex(head), ''), 'pk/1 chunk key');
  const blocks = [];
  for (
    let rest = join(xchacha20(chunkKey, Buffer.alloc(24), file.subarray(5, length - 64)));
    rest.length > 0;
    rest = rest.subarray(8 + rest.readUInt32LE(4))
  )
    blocks.push([rest.readUInt32LE(), inflateRawSync(rest.subarray(8, 8 + rest.readUInt32LE(4)))]);
  expect(blocks.map(([size]) => size)).toEqual([2 ** 20, CONTENT.length - 2 ** 20]);
  expect(digest(join(...blocks.map(([, bytes]) => bytes)))).toBe(digest(CONTENT));
});
