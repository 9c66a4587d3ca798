// The frozen tests/fixtures/paths-v1.json: read by pk, and by a second implementation that follows docs/protocol.md.
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { nextChunk } from '../../client/paths/path.js';
import { encodeJson } from '../../protocol/extended/json.js';
import { boxJson } from '../../protocol/sealing/box.js';
import { openCard } from '../../protocol/sealing/direct.js';
import { Notes } from '../../protocol/sealing/notes.js';
import { clientContext } from '../../src/config/client.js';
import frozen from '../fixtures/paths-v1.json';
import { failureOf, hex, noise, readerOf, text, unhex } from '../support/bytes.js';
import { keys } from '../support/relay.js';
import { derive, unbox } from '../support/second.js';

const [secret, header] = [unhex(frozen.card.secret), unhex(frozen.header)];
const plain = (value) => JSON.parse(text(encodeJson(value)));
const keyOf = (from) => derive(secret, 'pk/1 note key', header, [Number(from === 'pusher')]);

test('the frozen card and notes open, each only at the end that it is for', async () => {
  const scope = { keys: clientContext(keys).identity.keys, channel: '', cid: Buffer.from('label') };
  expect(plain(openCard(scope, unhex(frozen.sealedCard)))).toEqual(frozen.card);
  for (const role of ['pusher', 'puller']) {
    const [notes, heard] = [new Notes(secret, header, role, noise), []];
    const path = readerOf(unhex(frozen.notes.map(({ record }) => record).join('')), 7);
    await failureOf(nextChunk(path, (sealed) => heard.push(notes.open(sealed))));
    expect(heard.map((note) => note && plain(note))).toEqual(
      frozen.notes.map(({ from, note }) => (from === role ? undefined : note)),
    );
    expect(notes.meeting).toBe(frozen.meeting);
  }
});

test('a second implementation reads them', () => {
  expect(hex(derive(secret, 'pk/1 meeting', header))).toBe(frozen.meeting);
  for (const { from, note, record } of frozen.notes) {
    const bytes = unhex(record);
    const json = unbox(keyOf(from), bytes.subarray(5));
    expect([bytes.readUInt32LE() + 5, bytes[4], json.length % (note.round ? 768 : 64)]).toEqual([
      bytes.length,
      2,
      0,
    ]);
    expect(JSON.parse(text(json))).toEqual(note);
  }
});

test('a note with any value in any field opens with sound numbers, or not at all', () => {
  const notes = new Notes(secret, header, 'pusher', noise);
  const field = fc.constantFrom('next', 'turn', 'receipt', 'at', 'done', 'round', 'stop', 'critical');
  fc.assert(
    fc.property(field, fc.oneof(fc.jsonValue(), fc.integer()), (name, value) => {
      const {
        next = 0,
        at = 0,
        turn,
        round,
      } = notes.open(boxJson(keyOf('puller'), { [name]: value }, 64, noise)) ?? {};
      expect([next, at].every((each) => Number.isSafeInteger(each) && each >= 0)).toBe(true);
      expect([turn, round]).toEqual([undefined, undefined]);
    }),
  );
});

test('the longest note that an end can have to send fits a path', () => {
  const host = 'f'.repeat(45);
  const round = {
    number: 2 ** 53 - 1,
    port: 65535,
    hosts: Array(8).fill(host),
    outside: Array(2).fill({ host, port: 65535 }),
  };
  expect(new Notes(secret, header, 'pusher', noise).seal({ round }).length).toBeLessThanOrEqual(1024);
});
