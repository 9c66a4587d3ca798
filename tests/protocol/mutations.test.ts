// The parsers of devices, links and the direct path, given what a holder of the keys could send.
import fs from 'node:fs';
import path from 'node:path';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { decodeRecord } from '../../client/devices/device-file.js';
import { rosterOf, summarise } from '../../client/devices/summary.js';
import { lan } from '../../client/node/lan.js';
import { signingKey } from '../../crypto/primitives.js';
import { signEntry } from '../../protocol/devices/entry.js';
import { Roster } from '../../protocol/devices/roster.js';
import { decodeMessage } from '../../protocol/extended/messages.js';
import { readNotice, sealNotice } from '../../protocol/extended/notice.js';
import { formatLink, parseLink } from '../../protocol/links/address.js';
import { answer, introduce, openCard, sealCard } from '../../protocol/sealing/direct.js';
import { openNote, sealNote } from '../../protocol/sealing/link-keys.js';
import { clientContext } from '../../src/config/client.js';
import { hex, noise, readerOf, text } from '../support/bytes.js';
import { mutatedBytes, mutatedJson, unlessRefused } from '../support/mutations.js';
import { keys } from '../support/relay.js';
import { ROOT } from '../support/sandbox.js';

const keyring = clientContext(keys).identity.keys;
const [TOKEN, KEY, SIGNATURE] = [16, 32, 64].map((size) => hex(noise(size)));
const json = (value) => Buffer.from(JSON.stringify(value));
const anyOf = (valid, mutated) => fc.oneof(...valid.map(mutated));

const desk = decodeRecord(
  fs.readFileSync(path.join(ROOT, 'tests/fixtures/devices-v1/desk.device'), 'utf8'),
  'desk',
);

test('a mutated entry of any kind is refused and changes nothing, or makes a roster that a device can read', async () => {
  const { entries, group } = await rosterOf(desk);
  const bodies = entries.map((entry) => JSON.parse(text(entry.subarray(128))));
  const mutated = anyOf(bodies, (body, index) => fc.tuple(fc.constant(index), mutatedJson(body)));
  await fc.assert(
    fc.asyncProperty(mutated, async ([index, body]) => {
      const roster = new Roster(group);
      for (const entry of entries.slice(0, index)) roster.append(entry, true);
      const entry = signEntry(group, body, signingKey(desk.signSk));
      const isTaken = await unlessRefused(() => (roster.append(entry, true), true));
      expect(roster.length).toBe(isTaken ? index + 1 : index);
      const record = await unlessRefused(() => summarise(keyring, { ...desk, epoch: 0, epochs: [] }, roster));
      if (record) expect(hex((await rosterOf(record)).head)).toBe(hex(roster.head));
    }),
  );
});

const NOTICE = {
  type: 'notice',
  time: 1,
  retired: true,
  ended: 'spent',
  roster: { length: 1, head: KEY, share: KEY, relay: KEY, signature: SIGNATURE },
};
const page = { port: 443, secure: true, local: false };
const clip = { sequence: 1, head: SIGNATURE, length: 1, time: 1, epoch: 1, manifest: KEY };
const MESSAGES = [
  NOTICE,
  { type: 'refused', code: 'spent', reason: 'why', versions: [1] },
  { type: 'device', key: KEY, signature: SIGNATURE },
  { type: 'acknowledge', epoch: 1, signature: SIGNATURE },
  { type: 'roster', from: 1 },
  { type: 'relay', key: KEY, durable: true },
  { type: 'entries', bytes: KEY },
  { type: 'visit', device: 1, time: 1, epoch: 1, signature: SIGNATURE },
  { type: 'link', door: KEY, gate: KEY, note: KEY, ttl: 1, signPk: KEY, once: true },
  { type: 'linked', ttl: 1, url: 'https://relay.test/', page },
  {
    type: 'listed',
    id: TOKEN,
    note: KEY,
    epoch: 0,
    state: 'open',
    created: 1,
    expires: 2,
    uses: 0,
    clips: 1,
  },
  { type: 'unlink', id: TOKEN },
  { type: 'described', expires: 1, signPk: KEY, clip },
  { type: 'pull', channel: KEY, offer: { card: KEY } },
  { type: 'offer', card: KEY },
  { type: 'bypass', seats: [0, 1] },
  { type: 'left', seat: 0 },
];

test('a mutated message is refused, or is taken as it was written', async () => {
  for (const message of MESSAGES) expect(decodeMessage(json(message)).type).toBe(message.type);
  const encoded = anyOf(MESSAGES, (each) => fc.oneof(mutatedJson(each).map(json), mutatedBytes(json(each))));
  const plain = (value) =>
    value instanceof Uint8Array
      ? hex(value)
      : typeof value === 'object' && !Array.isArray(value)
        ? Object.fromEntries(Object.entries(value).map(([name, each]) => [name, plain(each)]))
        : value;
  await fc.assert(
    fc.asyncProperty(encoded, async (bytes) => {
      const message = await unlessRefused(() => decodeMessage(bytes));
      if (message) expect(JSON.parse(text(bytes))).toMatchObject(plain(message));
    }),
  );
});

test('a mutated notice is refused, or has a time', async () => {
  const handshake = { psk: noise(32), h1: noise(32, 1) };
  const sealed = fc.oneof(
    anyOf(MESSAGES.slice(0, 2), mutatedJson).map((notice) => sealNotice(handshake, notice)),
    mutatedBytes(sealNotice(handshake, NOTICE)),
  );
  await fc.assert(
    fc.asyncProperty(sealed, fc.integer({ min: 1, max: 600 }), async (bytes, size) => {
      const notice = await unlessRefused(() => readNotice(readerOf(bytes, size), handshake));
      if (notice) expect([notice.type, Number.isSafeInteger(notice.time)]).toEqual(['notice', true]);
    }),
  );
});

test('a mutated link is refused, or reads the same once it is written again', async () => {
  const links = ['pk://[::1]:8075/', 'https://relay.test/pk/'].map((base) =>
    formatLink({ base, id: noise(16), kind: 'clip', secret: noise(32) }),
  );
  await fc.assert(
    fc.asyncProperty(
      anyOf([...links, `<${links[1].replace('#', '?a=b%23')}>`], mutatedBytes),
      async (bytes) => {
        const address = await unlessRefused(() => parseLink(text(bytes)));
        if (address) expect(parseLink(formatLink(address))).toEqual(address);
      },
    ),
  );
});

test("a link's mutated note is none, or is within its limits", () => {
  const id = noise(16);
  fc.assert(
    fc.property(
      mutatedJson({ device: 'd'.repeat(40), name: 'n'.repeat(200), size: 1, boxSk: KEY }),
      (note) => {
        const {
          device = '',
          name = '',
          size = 0,
          boxSk = noise(32),
        } = openNote(keyring, id, sealNote(keyring, id, note, noise)) ?? {};
        return device.length <= 64 && name.length <= 255 && Number.isSafeInteger(size) && boxSk.length === 32;
      },
    ),
  );
});

test('a mutated card is none, or has a port and a few hosts that can be judged', () => {
  const subject = { keys: keyring, channel: KEY, cid: noise(4) };
  const card = {
    port: 65535,
    hosts: ['192.0.2.1', '2001:db8::1', '::ffff:192.0.2.1', 'a', 'b'],
    token: TOKEN,
  };
  const sealed = fc.oneof(
    mutatedJson(card).map((each) => sealCard(subject, each, noise)),
    mutatedBytes(sealCard(subject, card, noise)),
  );
  fc.assert(
    fc.property(sealed, (bytes) => {
      const { port = 1, hosts = [], token } = openCard(subject, bytes) ?? card;
      expect(hosts.filter(lan.mayDial).join()).toMatch(/^[\da-f.:,]*$/i);
      return port >= 1 && port <= 65535 && hosts.length <= 8 && token.length === 32;
    }),
  );
});

test('a proof on the direct path passes only as it was made', async () => {
  const ENDS = {
    pusher: (meeting) => introduce(meeting, TOKEN),
    puller: (meeting) => answer(meeting, (token) => token === TOKEN),
  };
  async function play(role, heard) {
    const said = [];
    const connection = { write: async (parts) => void said.push(...parts) };
    const meeting = { connection, reader: readerOf(heard, 7), key: noise(32), role, random: noise };
    const passes = await unlessRefused(() => ENDS[role](meeting).then(() => true));
    return { passes: passes ?? false, said: Buffer.concat(said) };
  }
  const heard = { pusher: Buffer.alloc(0), puller: Buffer.alloc(0) };
  for (let round = 0; round < 2; round++) {
    heard.puller = (await play('pusher', heard.pusher)).said;
    heard.pusher = (await play('puller', heard.puller)).said;
  }
  for (const role of Object.keys(ENDS)) expect((await play(role, heard[role])).passes).toBe(true);
  const mutated = anyOf(Object.keys(ENDS), (role) => fc.tuple(fc.constant(role), mutatedBytes(heard[role])));
  await fc.assert(
    fc.asyncProperty(mutated, async ([role, bytes]) => {
      expect((await play(role, bytes)).passes).toBe(hex(bytes).startsWith(hex(heard[role])));
    }),
  );
});
