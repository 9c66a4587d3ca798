// A thief with a copy of a revoked device's home. Each test is a claim of "A stolen device" in docs/security.md.
import fs from 'node:fs';
import path from 'node:path';
import { describe, expect, test } from 'vitest';
import { clientOver } from '../../client/client.js';
import { withDialer } from '../../client/connection/dialer.js';
import { entryFor } from '../../client/devices/amend.js';
import { encodeRecord } from '../../client/devices/device-file.js';
import { capsulesIn, rosterOf } from '../../client/devices/summary.js';
import { fromHex, Scratch } from '../../crypto/bytes.js';
import { exchangeKey, randomBytes, signingKey } from '../../crypto/primitives.js';
import {
  acknowledgementStatement,
  deviceSessionKeys,
  proofStatement,
} from '../../protocol/devices/exchange.js';
import { sendEntries } from '../../protocol/devices/transfer.js';
import { askingChallenge } from '../../protocol/extended/mark.js';
import { readNotice } from '../../protocol/extended/notice.js';
import { Session } from '../../protocol/extended/session.js';
import { encodeGreeting, hello, readGreeting } from '../../protocol/piknik/handshake.js';
import { Reader } from '../../protocol/reader.js';
import { channelNamed } from '../../protocol/sealing/channel.js';
import { ChunkedContent } from '../../protocol/sealing/chunked.js';
import { commitmentTo, openKeys, sealKeys } from '../../protocol/sealing/group-keys.js';
import { openManifest } from '../../protocol/sealing/manifest.js';
import { clientContext } from '../../src/config/client.js';
import { createClient, generateKeys } from '../../src/index.js';
import { failureOf, readerOf, text } from '../support/bytes.js';
import { group, groupOn, lastingRelay, recovered, strangerAdded, watcher } from '../support/devices.js';
import { falseRelay } from '../support/false-relay.js';
import { keys, middlebox, rawSocket, testRelay, unmarked } from '../support/relay.js';
import { KEYS, temporaryFolder } from '../support/sandbox.js';

/** The laptop is stolen after `rotations` earlier changes of keys, and then revoked. `thief` has its files as they were. */
async function theft({ rotations = 0 } = {}) {
  const devices = await group('laptop', 'phone');
  for (let i = 0; i < rotations; i++) await devices.desk.client().rotate();
  await devices.laptop.client().copy('from before', { keep: 9 });
  await devices.phone.client().list();

  const before = temporaryFolder();
  await devices.relay.restart(() => fs.cpSync(devices.relay.dataDir, before, { recursive: true }));
  await devices.desk.client().revoke('laptop');
  return { ...devices, before, thief: () => devices.laptop.copied() };
}

/** A session that skips the client's own checks: `as` is the key that it proves, if any. */
async function bareSession(context, as?) {
  const connection = await context.connect(AbortSignal.timeout(60_000));
  const reader = new Reader(connection.read);
  const { psk } = context.identity.keys;
  await connection.write([encodeGreeting(hello(psk, 6, askingChallenge(psk, randomBytes(16))))]);
  const handshake = { psk, version: 6, h1: (await readGreeting(reader)).mac };
  const { roster: offer } = await readNotice(reader, handshake);
  if (!as) return new Session({ connection, reader }, handshake, 'client');
  const own = exchangeKey(randomBytes(32));
  const session = new Session(
    { connection, reader },
    deviceSessionKeys(handshake, 'client', own, offer.share),
    'client',
  );
  await session.queue({
    type: 'device',
    key: as.publicKey,
    signature: as.sign(proofStatement(handshake, fromHex(KEYS.SignPk), offer, own.publicKey)),
  });
  return session;
}

const ownKey = (device) => signingKey(device.record().signSk);

async function offer(context, entries) {
  const session = await bareSession(context);
  await session.queue({ type: 'amend' });
  await sendEntries(session, entries);
  return session.receive('done');
}

/** A change that the thief makes on its own copy of the roster, which drops the desk. */
async function thiefsChange(thief) {
  const [record, roster] = [thief.record(), await thief.roster()];
  const secrets = { encryptSk: randomBytes(32), signSk: randomBytes(32) };
  const groupKey = signingKey(secrets.signSk);
  const signPk = groupKey.publicKey;
  const stay = await Promise.all(
    roster.present.slice(1).map(async (each) => ({
      device: each.number,
      keys: (
        await sealKeys({ group: roster.group, signPk }, { ...each, hybridKey: undefined }, secrets, false)
      ).keys,
    })),
  );
  const action = {
    kind: 'change',
    signPk,
    commitment: commitmentTo(secrets.encryptSk, roster.group, signPk),
    stay,
    history: new Uint8Array(1),
  };
  return [
    ...roster.entries,
    entryFor(roster, action, 0, { number: record.number, key: ownKey(thief) }, groupKey),
  ];
}

/** A change that gives nobody a key, and leads back to none. */
function spoiled({ roster }) {
  const groupKey = signingKey(randomBytes(32));
  const stay = roster.present.map(({ number }) => ({ device: number, keys: randomBytes(112) }));
  const sealed = { stay, commitment: randomBytes(32), history: randomBytes(76) };
  return { action: { kind: 'change', signPk: groupKey.publicKey, ...sealed }, groupKey };
}

const REQUESTS = [
  { type: 'paste', channel: '', claim: '00'.repeat(16) },
  { type: 'copy', channel: '', head: new Uint8Array(64), length: 32 },
  ...['history', 'clear', 'watch', 'push', 'pull'].map((type) => ({ type, channel: '' })),
  ...['list', 'status', 'invite', 'visits', 'restock'].map((type) => ({ type })),
  { type: 'capsules', epoch: 1 },
];

describe.each([0, 1])('alone, after %i earlier changes of keys, the thief', (rotations) => {
  test('is refused every request, under its own key, the shared ones, a new key and another device’s name', async () => {
    const { thief, desk, relay } = await theft({ rotations });
    const impostor = { ...ownKey(thief()), publicKey: ownKey(desk).publicKey };
    const identities = [
      [ownKey(thief()), 'revoked'],
      [undefined, 'denied'],
      [signingKey(randomBytes(32)), 'denied'],
      [impostor, 'unverified'],
    ];
    for (const [as, code] of identities) {
      for (const request of REQUESTS) {
        const session = await bareSession(thief().context(), as);
        await session.send(request);
        expect([request.type, (await failureOf(session.receive())).code]).toEqual([request.type, code]);
      }
    }
    const [told, id] = [await bareSession(thief().context(), ownKey(thief())), fromHex(KEYS.SignPk)];
    const signature = ownKey(thief()).sign(acknowledgementStatement(id, 0, id));
    await told.send({ type: 'acknowledge', epoch: 0, signature });
    expect((await failureOf(told.receive())).code).toBe('revoked');
    // As a released pk, which asks for no notice.
    const released = clientOver({
      ...clientContext({ ...keys, connect: relay.address }),
      challenge: () => randomBytes(32),
      retryTime: 0,
    });
    expect((await failureOf(released.paste())).code).toBe('denied');
    expect(await desk.paste()).toBe('from before');
  });

  test('cannot enrol, pair, found anew, undo the revocation or replay its way back', async () => {
    const { thief, desk } = await theft({ rotations });
    const [own, newest] = [await thief().roster(), await desk.roster()];
    const by = { number: thief().record().number, key: ownKey(thief()) };
    const context = thief().context();
    expect((await failureOf(offer(context, [entryFor(newest, strangerAdded(), 0, by)]))).code).toBe(
      'invalid',
    );
    expect(
      (await failureOf(offer(context, [entryFor(newest, strangerAdded(), 0, { ...by, number: 0 })]))).code,
    ).toBe('unverified');
    expect((await failureOf(offer(context, [entryFor(own, strangerAdded(), 0, by)]))).code).toBe('stale');
    expect((await failureOf(offer(context, await thiefsChange(thief())))).code).toBe('stale');
    const founding = {
      ...strangerAdded({ signKey: by.key.publicKey }),
      kind: 'found',
      relay: randomBytes(32),
    };
    const blank = await rosterOf({ group: own.group, roster: '' });
    expect(
      (
        await failureOf(
          offer(context, [entryFor(blank, founding, 0, { ...by, number: 0 }, context.identity.keys.signer)]),
        )
      ).code,
    ).toBe('stale');
    await offer(context, own.entries);
    expect(
      (
        await failureOf(
          thief()
            .client()
            .invite(() => {}),
        )
      ).code,
    ).toBe('revoked');
    expect(await desk.names()).toEqual(['desk', 'phone']);
  });

  test('opens nothing later, with the relay’s disk and the traffic too, but keeps what it could read before', async () => {
    const { thief, desk, phone, relay } = await theft({ rotations });
    const tap = await middlebox(relay.address);
    await phone.via(tap.address).copy('a later secret', { channel: 'work' });
    await desk.via(tap.address).paste({ channel: 'work' });
    const { membership } = thief().context().identity;
    const newest = await desk.roster();

    // Every seal of the new epoch, with the thief's key.
    const opener = ({ signSk, boxSk }) => ({
      signSk,
      boxSk,
      firstKey: fromHex(KEYS.EncryptSk),
      capsulesOf: async () => capsulesIn(desk.record()),
    });
    for (const device of newest.devices.values()) {
      expect(await openKeys(newest, newest.epoch, device, opener(membership.record))).toBeUndefined();
      // A quantum computer would give it every device's X25519 key.
      for (const { boxSk } of [desk.record(), phone.record()])
        expect(
          await openKeys(newest, newest.epoch, device, opener({ ...membership.record, boxSk })),
        ).toBeUndefined();
    }
    expect(await openKeys(newest, newest.epoch, newest.devices.get(2), opener(phone.record()))).toBeDefined();
    const listing = (channel) =>
      withDialer(desk.context(), {}, (dialer) =>
        dialer.once(
          async ({ session }) => (await session.send({ type: 'history', channel }), session.receive('clip')),
        ),
      );
    const work = await listing(channelNamed(desk.context().identity.keys, 'work').id);
    const { verifier } = desk.context().identity.membership.keysAt(newest.epoch);
    for (let epoch = 0; epoch <= rotations; epoch++)
      expect(() =>
        openManifest(
          { keys: { ...membership.keysAt(epoch), verifier }, head: work.head },
          work.manifest,
          'clip',
        ),
      ).toThrow(/does not open/);
    const old = await listing('');
    expect(
      openManifest({ keys: membership.keysAt(rotations), head: old.head }, old.manifest, 'clip').preview,
    ).toBe('from before');

    const files = fs
      .readdirSync(relay.dataDir, { recursive: true, withFileTypes: true })
      .filter((each) => each.isFile());
    const all = Buffer.concat([
      ...tap.seen.client,
      ...tap.seen.relay,
      ...files.map((each) => fs.readFileSync(path.join(each.parentPath, each.name))),
    ]);
    const { epochs, groupSignSk } = desk.record();
    for (const secret of [
      fromHex(epochs.at(-1).encryptSk),
      groupSignSk,
      Buffer.from('a later secret'),
      Buffer.from('phone'),
    ].map((each) => Buffer.from(each)))
      for (const form of [secret, secret.toString('hex')]) expect(all.includes(form)).toBe(false);

    // The Psk no longer opens a device's session.
    const [client, server] = [Buffer.concat(tap.seen.client), Buffer.concat(tap.seen.relay)];
    const handshake = { psk: fromHex(KEYS.Psk), h1: server.subarray(33, 65), share: client.subarray(67, 99) };
    const eavesdropper = new Session(
      { connection: {}, reader: readerOf(client.subarray(99)) },
      handshake,
      'relay',
    );
    expect((await failureOf(eavesdropper.receive('device'))).code).toBe('unverified');
  });
});

describe('a thief that prepares', () => {
  test('loses the devices that it added, at any remove, unless they are named to stay', async () => {
    const { desk, laptop } = await group('laptop');
    const [puppet, tablet] = [await laptop.invite('puppet'), await laptop.invite('tablet')];
    const deeper = await puppet.invite('deeper');
    await puppet.client().revoke('puppet');
    await laptop.sign(() => ({ action: strangerAdded({ boxKey: new Uint8Array(32) }) }));
    await desk.client().rotate();
    const { removes } = await desk.client().revoke('laptop', { stay: ['tablet'] });
    expect(removes.map(({ name }) => name)).toEqual([
      'laptop',
      'deeper',
      expect.stringMatching(/^[\da-f-]{24}$/),
    ]);
    expect((await failureOf(deeper.paste())).code).toBe('revoked');
    expect(await tablet.names()).toEqual(['desk', 'tablet']);
  });

  test('loses the sheet that it made, and the machine that came by that sheet', async () => {
    const { desk, laptop } = await group('laptop');
    const [owners, thiefs] = [await desk.library().recovery(), await laptop.library().recovery()];
    const puppet = await recovered(thiefs.sheet, { name: 'puppet' });
    const { removes } = await desk.client().revoke('laptop');
    expect(removes.map(({ name, recovery }) => [name, recovery])).toEqual([
      ['laptop', undefined],
      ['recovery-2', true],
      ['puppet', undefined],
    ]);
    expect((await failureOf(puppet.paste())).code).toBe('revoked');
    expect(await failureOf(recovered(thiefs.sheet))).toMatchObject({
      code: 'revoked',
      message: expect.stringContaining("the sheet's key was revoked by desk"),
    });
    expect(await (await recovered(owners.sheet, { name: 'new' })).names()).toEqual([
      'desk',
      'recovery',
      'new',
    ]);
  });

  test('cannot stop the owner’s sheet by spoiling the keys, nor a revocation by a malformed X-Wing key', async () => {
    const { desk } = await group('phone');
    const { sheet } = await desk.library().recovery();
    await desk.client().rotate();
    await desk.client().copy('kept');
    await desk.sign(() => ({ action: strangerAdded({ hybridKey: new Uint8Array(1216).fill(255) }) }));
    for (let times = 0; times < 5; times++) await desk.sign(spoiled);
    const warnings = [];
    const own = await recovered(sheet, { name: 'new', onWarning: ({ code }) => warnings.push(code) });
    await own.client().revoke('desk');
    expect([warnings, await own.names(), await own.paste()]).toEqual([
      ['wrong-key'],
      ['recovery', 'new'],
      'kept',
    ]);
  });

  test('cannot cut a sheet off from the history by a change that leads back to nothing', async () => {
    const { desk } = await group();
    const { sheet } = await desk.library().recovery();
    await desk.client().rotate();
    await desk.client().copy('kept');
    await desk.sign(async ({ roster }) => {
      const secrets = { encryptSk: randomBytes(32), signSk: randomBytes(32) };
      const groupKey = signingKey(secrets.signSk);
      const signPk = groupKey.publicKey;
      const stay = [];
      for (const each of roster.present) {
        const { keys } = await sealKeys(
          { group: roster.group, signPk },
          { ...each, hybridKey: undefined },
          secrets,
          false,
        );
        stay.push({ device: each.number, keys });
      }
      const commitment = commitmentTo(secrets.encryptSk, roster.group, signPk);
      return { action: { kind: 'change', signPk, commitment, stay, history: new Uint8Array(1) }, groupKey };
    });
    expect(await (await recovered(sheet)).paste()).toBe('kept');
  });

  test('loses a machine that came by a copy of the owner’s sheet, while that sheet stays', async () => {
    const { desk } = await group();
    const { sheet } = await desk.library().recovery();
    await recovered(sheet, { name: 'puppet' });
    const own = await recovered(sheet, { name: 'new' });
    await own.client().revoke('desk');
    expect(await own.names()).toEqual(['recovery', 'new']);
  });

  test('gains nothing by leaving first, by passing its name on, or by taking another’s', async () => {
    const { desk, laptop } = await group('laptop', 'phone');
    const helper = await laptop.invite('helper');
    await laptop.client().revoke('phone');
    await helper.invite('phone');
    await laptop.client().revoke('laptop');
    await helper.invite('laptop');
    expect((await failureOf(desk.client().revoke('laptop', { stay: ['phone'] }))).message).toMatch(
      /more than one device has had the name/,
    );
    await desk.client().revoke('laptop');
    expect(await desk.names()).toEqual(['desk']);
  });

  test('cannot slip a device in while the owner reads the question', async () => {
    const { desk, laptop, phone } = await group('laptop', 'phone');
    const shown = [];
    const confirm = async ({ stays }) => {
      if (shown.push(stays.map(({ name }) => name)) === 1)
        await Promise.all([laptop.invite('slipped'), phone.invite('honest')]);
      return true;
    };
    await desk.client().revoke('laptop', { confirm });
    expect(shown).toEqual([
      ['desk', 'phone'],
      ['desk', 'phone', 'honest'],
    ]);
    expect(await desk.names()).toEqual(['desk', 'phone', 'honest']);
  });

  test('can spoil the keys, and is revoked all the same, with the history whole', async () => {
    const { desk, laptop } = await group('laptop');
    await desk.client().rotate();
    await desk.client().copy('kept');
    await laptop.sign(spoiled);
    expect((await failureOf(desk.client().copy('x'))).code).toBe('wrong-key');
    await desk.client().revoke('laptop');
    expect(await (await desk.invite('new')).paste()).toBe('kept');
  });

  test('can revoke the owner first, whose devices then say who did it', async () => {
    const { desk, laptop } = await group('laptop');
    await laptop.client().revoke('desk');
    expect(await failureOf(desk.client().revoke('laptop'))).toMatchObject({
      code: 'revoked',
      message: expect.stringContaining('by laptop'),
      advice: expect.stringContaining('new group'),
    });
  });

  test('cannot change to another group’s key, nor back to an old one', async () => {
    const other = generateKeys();
    const relay = await lastingRelay({
      access: [{ name: 'other', allow: 'read-write', psk: other.psk, signPk: other.signPk }],
    });
    const { laptop } = await groupOn(relay, 'laptop');
    for (const seed of [other.signSk, fromHex(KEYS.SignSk)]) {
      const groupKey = signingKey(seed);
      const action = {
        kind: 'change',
        signPk: groupKey.publicKey,
        commitment: randomBytes(32),
        stay: [{ device: 1, keys: new Uint8Array() }],
        history: new Uint8Array(1),
      };
      expect((await failureOf(laptop.sign(() => ({ action, groupKey })))).code).toBe('invalid');
    }
  });
});

test('no edit of the relay’s file gives a retired Psk its rights back', async () => {
  const { desk, relay } = await theft();
  for (const signPk of [desk.record().epochs[0].signPk, generateKeys().signPk]) {
    await relay.restart(undefined, {
      psk: undefined,
      access: [{ name: 'renamed', allow: 'read-write', psk: keys.psk, signPk }],
    });
    expect((await failureOf(createClient({ ...keys, connect: relay.address }).paste())).code).toBe('denied');
    expect(await desk.paste()).toBe('from before');
  }
});

describe('on the path, the thief', () => {
  /** What `device` sends when it tries a copy at `address`, and how that ends. */
  async function attempt(device, address) {
    const tap = await middlebox(address);
    const { code } = await failureOf(device.via(tap.address, { retryTime: 0 }).copy('x'.repeat(100_000)));
    return [code, Buffer.concat(tap.seen.client).length < 50_000];
  }

  test('cannot play the relay to a device that knows of the change, as any kind of relay', async () => {
    const { desk, thief } = await theft();
    const ownRelay = await testRelay({ dataDir: temporaryFolder() });
    expect(await attempt(desk, ownRelay.address)).toEqual(['unverified', true]);
    expect(await attempt(desk, (await testRelay(unmarked)).address)).toEqual(['unsupported', true]);
    expect(await attempt(desk, await falseRelay(() => {}))).toEqual(['unsupported', true]);
    const forking = await testRelay({ dataDir: temporaryFolder() });
    await offer(thief().contextVia(forking.address), await thiefsChange(thief()));
    expect(await attempt(desk, forking.address)).toEqual(['unverified', true]);
  });

  test.each([0, 1])(
    'cannot lead a device that is behind to keys of its own, after %i earlier changes',
    async (rotations) => {
      const { phone, thief } = await theft({ rotations });
      const forking = await testRelay({ dataDir: temporaryFolder() });
      await offer(thief().contextVia(forking.address), await thiefsChange(thief()));
      expect(await attempt(phone, forking.address)).toEqual(['unverified', true]);
      expect(await phone.names()).toEqual(['desk', 'phone']);
    },
  );

  test('cannot play the relay to a machine that recovers', async () => {
    const { desk, laptop } = await group('laptop');
    const { sheet } = await desk.library().recovery();
    await laptop.client().list();
    const ownRelay = await testRelay({ dataDir: temporaryFolder() });
    await offer(laptop.contextVia(ownRelay.address), (await laptop.roster()).entries);
    expect(await failureOf(recovered(sheet, { address: ownRelay.address }))).toMatchObject({
      code: 'unverified',
      advice: expect.stringContaining('-trust'),
    });
  });

  test('cannot replay a device’s session', async () => {
    const { desk, relay } = await theft();
    const tap = await middlebox(relay.address);
    await desk.via(tap.address).clear();
    await desk.client().copy('intact');
    await (await rawSocket(relay.address)).resume().end(Buffer.concat(tap.seen.client)).gone;
    expect(await desk.paste()).toBe('intact');
  });

  test('cannot hide the group’s first change from a device that is behind, or restored from its first backup', async () => {
    const { desk } = await group('laptop');
    const phone = await desk.invite('phone');
    const restored = phone.copied();
    await desk.client().revoke('laptop');
    const [ownRelay, piknik] = [await testRelay(), await testRelay(unmarked)];
    for (const device of [phone, restored]) {
      expect(await attempt(device, ownRelay.address)).toEqual(['unverified', true]);
      expect(await attempt(device, piknik.address)).toEqual(['unsupported', true]);
      expect(await attempt(device, await falseRelay(() => {}))).toEqual(['unsupported', true]);
    }
    // A relay that says that the device may not found a roster is not thereby trusted without one.
    const access = [{ name: 'writer', allow: 'write', psk: keys.psk, signPk: keys.signPk }];
    expect(await attempt(phone, (await testRelay({ psk: undefined, access })).address)).toEqual([
      'store',
      true,
    ]);
    expect((await failureOf(ownRelay.client().paste())).code).toBe('empty');
  });

  test('can do so to a device of an older pk only until today’s pk has seen the relay’s proof there', async () => {
    const { phone } = await group('phone');
    fs.writeFileSync(phone.deviceFile, encodeRecord({ ...phone.record(), pinned: undefined }));
    const ownRelay = await testRelay();
    await phone.via(ownRelay.address).copy('sent to the thief');
    expect(text(await ownRelay.client().paste())).toBe('sent to the thief');
    await phone.client().list();
    expect(await attempt(phone, ownRelay.address)).toEqual(['unverified', true]);
  });
});

describe('with a dishonest relay, or its disk, the thief', () => {
  test('can hide the revocation from a device that is behind, which `devices` then shows', async () => {
    const { desk, phone, thief, before } = await theft({ rotations: 1 });
    const rolledBack = await testRelay({ dataDir: before });
    await phone.via(rolledBack.address).copy('hidden from');
    expect(text(await thief().via(rolledBack.address).paste())).toBe('hidden from');
    expect(await desk.client().devices()).toMatchObject([
      { hasNewestKeys: true },
      { name: 'phone', hasNewestKeys: false },
    ]);
  });

  test('cannot make up a device’s acknowledgement', async () => {
    const { desk, relay } = await theft();
    const visit = (number) => path.join(relay.dataDir, 'records', `visit.${KEYS.SignPk}.${number}.json`);
    await relay.restart(() => fs.copyFileSync(visit(0), visit(2)));
    expect((await desk.client().devices())[1]).toMatchObject({ name: 'phone', hasNewestKeys: false });
  });

  test('cannot roll the roster back under a device that knows, and a fork stops that device', async () => {
    const { desk, thief, before } = await theft();
    const copy = temporaryFolder();
    fs.cpSync(before, copy, { recursive: true });
    const rolledBack = await testRelay({ dataDir: before });
    await desk.via(rolledBack.address).copy('under the new keys');
    expect((await failureOf(thief().via(rolledBack.address).paste())).code).toBe('revoked');

    const forking = await testRelay({ dataDir: copy });
    await offer(thief().contextVia(forking.address), await thiefsChange(thief()));
    await thief().via(forking.address).rotate();
    expect((await failureOf(desk.via(forking.address).copy('x'))).code).toBe('forked');
    expect(await desk.names()).toEqual(['desk', 'phone']);
  });

  test('can sign under the old keys: a paste warns, and a watcher does not act', async () => {
    const { desk, thief, relay, before } = await theft();
    const rolledBack = await testRelay({ dataDir: before });
    const running = await watcher(desk.client());
    await relay.restart(async () => {
      await thief().via(rolledBack.address).copy('forged');
      const clips = path.join(before, KEYS.SignPk);
      fs.cpSync(clips, path.join(relay.dataDir, KEYS.SignPk), { recursive: true });
    });
    await expect
      .poll(() => running.warnings)
      .toEqual([expect.stringContaining('keys that have been changed')]);
    const warnings = [];
    expect(await desk.paste({ onWarning: ({ code }) => warnings.push(code) })).toBe('forged');
    expect([warnings, running.texts]).toEqual([['stale'], []]);
  });
});

describe('a device of the group cannot send under another’s name', () => {
  test('by saying so', async () => {
    const { desk, phone, relay } = await group('phone');
    await phone.client({ device: () => 'desk' }).copy('signed', { keep: 2 });
    await relay.client({ deviceName: 'desk' }).copy('unsigned');
    expect(await desk.client().history()).toMatchObject([
      { device: 'desk', deviceSigned: false },
      { device: 'phone', deviceSigned: true },
    ]);
  });

  test('by putting its own chunks under that device’s manifest', async () => {
    const { desk, phone } = await group('phone');
    const { keys: keyring } = phone.context().identity;
    const channel = channelNamed(keyring, 'work').id;
    await desk.client().copy('deploy v2', { channel: 'work' });
    const running = await watcher(desk.client(), { channel: 'work' });
    const session = await bareSession(phone.context());
    await session.send({ type: 'history', channel });
    const { head, manifest, time } = await session.receive('clip');
    await session.receive('end');
    await session.send({ type: 'copy', channel, head });
    await session.sendData(
      new ChunkedContent(keyring, head).sealChunk(
        keyring.signer,
        Buffer.from('rm -rf ~/'),
        true,
        new Scratch(),
      ),
    );
    await session.send({ type: 'commit', manifest, time, ttl: 60_000 });
    await session.receive('stored');
    const pieces = [];
    const failure = await failureOf(
      (async () => {
        for await (const piece of desk.client().pasteStream({ channel: 'work' })) pieces.push(piece);
      })(),
    );
    expect([failure.code, pieces]).toEqual(['unverified', []]);
    await expect.poll(() => running.warnings).toEqual([expect.stringContaining('not what the device')]);
  });
});
