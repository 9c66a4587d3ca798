// The frozen group of tests/fixtures/devices-v1: read by pk, and by a second implementation that follows docs/protocol.md.
import fs from 'node:fs';
import path from 'node:path';
import { chacha20poly1305 } from '@noble/ciphers/chacha.js';
import { ed25519, x25519 } from '@noble/curves/ed25519.js';
import { sha256 } from '@noble/hashes/sha2.js';
import { describe, expect, test } from 'vitest';
import { failureOf, hex, text, unhex } from '../support/bytes.js';
import { asDevice } from '../support/devices.js';
import { testRelay } from '../support/relay.js';
import { KEYS, machine, ROOT, temporaryFolder } from '../support/sandbox.js';
import { scripted } from '../support/scripted.js';
import { derive, F, hpkeOpen, integer, join, unbox, verifies } from '../support/second.js';

const FOLDER = path.join(ROOT, 'tests/fixtures/devices-v1');
const read = (...names) => fs.readFileSync(path.join(FOLDER, ...names), 'utf8');
const { messages } = JSON.parse(read('session.json'));

function frozenDevice(name, Connect = '127.0.0.1:1') {
  const user = machine({ Connect, TTL: 3e9 });
  fs.writeFileSync(`${user.file}.device`, read(`${name}.device`));
  return asDevice(user);
}

test('the frozen store and device files open whole', async () => {
  const dataDir = temporaryFolder();
  fs.cpSync(path.join(FOLDER, 'store'), dataDir, { recursive: true });
  const relay = await testRelay({ dataDir });
  const [desk, laptop, phone] = ['desk', 'laptop', 'phone'].map((name) => frozenDevice(name, relay.address));
  expect(await desk.client().devices()).toMatchObject([
    { name: 'desk', hasNewestKeys: true },
    { name: 'phone', hasNewestKeys: false },
  ]);
  expect(await phone.client().history()).toMatchObject([
    { preview: 'under the third keys', device: 'desk', deviceSigned: true },
    { preview: 'under the first keys', device: 'laptop', deviceSigned: true, retired: true },
  ]);
  expect(await phone.paste({ channel: 'work' })).toBe('under the second keys');
  expect([(await failureOf(laptop.paste())).code, (await failureOf(relay.client().paste())).code]).toEqual([
    'revoked',
    'denied',
  ]);
  expect(relay.log.map(({ event }) => event)).not.toContain('damaged');
});

test.each([Infinity, 1])('the frozen session is reproduced, in pieces of %d', async (size) => {
  const connection = scripted(messages, 'client', size, { linger: true });
  let seed = 1;
  const client = frozenDevice('desk').client({
    connect: async () => connection,
    random: (length) => new Uint8Array(length).fill(seed++),
  });
  expect(text(await client.paste({ channel: 'work' }))).toBe('under the second keys');
  expect(hex(connection.sent())).toBe(connection.expected);
});

describe('a second implementation', () => {
  const [Psk, group, firstKey] = [KEYS.Psk, KEYS.SignPk, KEYS.EncryptSk].map(unhex);
  const desk = JSON.parse(read('desk.device').split('\n')[0]);

  function readRoster() {
    const [bodies, epochs] = [[], [{ encryptSk: firstKey, signPk: group }]];
    let head = Buffer.alloc(32);
    for (let index = 0; index < 7; index++) {
      const entry = unhex(JSON.parse(read('store/records', `roster.${KEYS.SignPk}.${index}.json`)).entry);
      const json = entry.subarray(128);
      const body = { ...JSON.parse(text(json)), epoch: epochs.length - 1 };
      expect([bodies.push(body) - 1, hex(head)]).toEqual([body.index, body.previous]);
      expect(
        verifies(entry.subarray(0, 64), unhex(bodies[body.by].signKey), 'pk/1 roster entry', group, json),
      ).toBe(true);
      const signPk = body.kind === 'change' ? unhex(body.signPk) : body.kind === 'found' && group;
      expect(
        signPk
          ? verifies(entry.subarray(64, 128), signPk, 'pk/1 roster keys', group, json)
          : !entry.subarray(64, 128).some(Boolean),
      ).toBe(true);
      head = sha256(F('pk/1 roster head', group, json));
      if (body.kind !== 'change') continue;
      const keys = hpkeOpen(
        unhex(desk.boxSk),
        F('pk/1 sealed keys', group, signPk, unhex(bodies[0].signKey)),
        unhex(body.stay[0].keys),
      );
      const encryptSk = keys.subarray(0, 32);
      expect([
        hex(derive(encryptSk, 'pk/1 key commitment', group, signPk)),
        hex(ed25519.getPublicKey(keys.subarray(32))),
      ]).toEqual([body.commitment, body.signPk]);
      epochs.push({
        encryptSk,
        signPk,
        history: unbox(derive(encryptSk, 'pk/1 history key'), unhex(body.history)),
      });
    }
    return { bodies, epochs, head };
  }

  test('reads the roster, its keys and its names', () => {
    const { bodies, epochs } = readRoster();
    expect(bodies.map(({ kind }) => kind)).toEqual([
      'found',
      'add',
      'add',
      'change',
      'add',
      'leave',
      'change',
    ]);
    expect(epochs.slice(1).map(({ history }) => hex(history))).toEqual([
      '',
      hex(join(integer(1, 4), epochs[1].encryptSk)),
    ]);
    const labelOf = ({ label, signKey, epoch }) =>
      JSON.parse(
        text(unbox(derive(epochs[epoch].encryptSk, 'pk/1 label key', unhex(signKey)), unhex(label))),
      );
    expect([labelOf(bodies[1]), labelOf(bodies[4])]).toEqual([
      { name: 'laptop' },
      { name: 'frame', only: ['work'] },
    ]);
    expect(bodies[4]).toMatchObject({
      only: [hex(derive(firstKey, 'pk/1 channel', 'work'))],
      keys: expect.stringMatching(/^.{160}$/),
    });
  });

  test('reads the session, and the signed name of its clip', () => {
    const { bodies, epochs, head } = readRoster();
    const [hello, greeting, request, answer] = messages.map((message) => unhex(message.hex));
    const [r, h0, r2, h1] = [hello, greeting].flatMap((bytes) => [
      bytes.subarray(1, 33),
      bytes.subarray(33, 65),
    ]);
    expect(hex(derive(Psk, 'pk/1 client mark', r.subarray(0, 16)))).toMatch(
      new RegExp(`^${hex(r.subarray(16))}`),
    );
    expect(hex(derive(Psk, 'pk/1 notice mark', r2.subarray(0, 16), h0))).toMatch(
      new RegExp(`^${hex(r2.subarray(16))}`),
    );
    const { time, retired, roster } = JSON.parse(
      text(chacha20poly1305(derive(Psk, 'pk/1 notice', h1), Buffer.alloc(12)).decrypt(greeting.subarray(67))),
    );
    expect([retired, roster.length, roster.head, roster.relay]).toEqual([
      true,
      7,
      hex(head),
      bodies[0].relay,
    ]);
    const [relayKey, relayShare, share] = [unhex(roster.relay), unhex(roster.share), request.subarray(2, 34)];
    expect(
      verifies(
        unhex(roster.signature),
        relayKey,
        'pk/1 relay share',
        h1,
        group,
        relayShare,
        integer(7, 8),
        head,
        integer(time, 8),
        [1],
      ),
    ).toBe(true);

    const secret = derive(
      Psk,
      'pk/1 device session',
      h1,
      relayShare,
      share,
      x25519.getSharedSecret(Buffer.alloc(32, 2), relayShare),
    );
    function frames(side, bytes) {
      const said = { body: join() };
      for (let count = 0; bytes.length > 0; count++) {
        const [end, payload] = [6 + bytes.readUInt16LE(), bytes.readUInt32LE(2)];
        const cipher = chacha20poly1305(
          derive(secret, `pk/1 session ${side}`, h1, 'D', [1]),
          join(integer(0, 4), integer(count, 8)),
          bytes.subarray(0, 6),
        );
        const message = JSON.parse(text(cipher.decrypt(bytes.subarray(6, end))));
        Object.assign(said, {
          [message.type]: message,
          body: join(said.body, bytes.subarray(end, end + payload)),
        });
        bytes = bytes.subarray(end + payload);
      }
      return said;
    }
    const { device, acknowledge } = frames('client', request.subarray(34));
    const deviceKey = unhex(bodies[0].signKey);
    expect(
      verifies(
        unhex(device.signature),
        deviceKey,
        'pk/1 device proof',
        h1,
        group,
        relayKey,
        relayShare,
        share,
      ),
    ).toBe(true);
    expect(
      verifies(
        unhex(acknowledge.signature),
        deviceKey,
        'pk/1 acknowledgement',
        group,
        integer(2, 8),
        epochs[2].signPk,
      ),
    ).toBe(true);

    const { clip, body } = frames('relay', answer);
    const binding = sha256(unhex(clip.head));
    const json = text(
      unbox(
        derive(epochs[clip.epoch].encryptSk, 'pk/1 manifest key', binding, ''),
        unhex(clip.manifest).subarray(0, -64),
      ),
    );
    const manifest = JSON.parse(json);
    expect(manifest).toMatchObject({
      sender: 0,
      digest: hex(sha256(join(Buffer.alloc(32), body.subarray(-64)))),
    });
    expect(
      verifies(
        unhex(manifest.signature),
        deviceKey,
        'pk/1 sender',
        group,
        binding,
        json.slice(0, json.lastIndexOf(',"signature":')),
      ),
    ).toBe(true);
  });
});
