// Devices that are behind, relays that have lost something, and the roster's limits.
import fs from 'node:fs';
import path from 'node:path';
import { describe, expect, test } from 'vitest';
import { withDialer } from '../../client/connection/dialer.js';
import { entryFor } from '../../client/devices/amend.js';
import { encodeRecord } from '../../client/devices/device-file.js';
import { Candidate } from '../../client/devices/enrol.js';
import { deviceIdentity } from '../../client/devices/identity.js';
import { Membership } from '../../client/devices/membership.js';
import { randomBytes, signingKey } from '../../crypto/primitives.js';
import { MAX_DEVICES } from '../../protocol/devices/entry.js';
import { MAX_ROSTER_LENGTH } from '../../protocol/devices/roster.js';
import { sendEntries } from '../../protocol/devices/transfer.js';
import { hybridKeyOf, sealLabel } from '../../protocol/sealing/group-keys.js';
import { join, sendTo } from '../../src/index.js';
import { event, failureOf, MiB, noise, text } from '../support/bytes.js';
import { asDevice, group, lastingRelay, recovered, strangerAdded, watcher } from '../support/devices.js';
import { middlebox, testRelay } from '../support/relay.js';
import { KEYS, machine } from '../support/sandbox.js';

const recordFile = (relay, index) =>
  path.join(relay.dataDir, 'records', `roster.${KEYS.SignPk}.${index}.json`);

describe.each(['', 'work'])('on channel "%s"', (channel) => {
  test('a device that missed several revocations sends nothing under old keys, even with a read-only home', async () => {
    const { desk, phone, relay } = await group('phone', 'one', 'two');
    await desk.client().copy('first', { channel, keep: 9 });
    await desk.client().revoke('one');
    await desk.client().copy('second', { channel });
    await desk.client().revoke('two');
    const stored = fs.readFileSync(phone.deviceFile, 'utf8');
    const tap = await middlebox(relay.address);
    const readOnly = () => {
      const { keys, membership } = phone.context().identity;
      const write = () => {
        throw new Error('read-only');
      };
      return phone.via(tap.address, {
        identity: deviceIdentity(new Membership({ ...membership.store, write }, keys), () => ''),
      });
    };

    await readOnly().copy(noise(2 * MiB), { channel });
    const wire = Buffer.concat(tap.seen.client);
    expect([
      wire.length < 2.1 * MiB,
      wire.includes(Buffer.from(phone.context().identity.keys.keyId)),
    ]).toEqual([true, false]);
    expect(await desk.client().history({ channel })).toMatchObject([
      { size: 2 * MiB, device: 'phone', deviceSigned: true },
      {},
      {},
    ]);
    expect([
      text(await readOnly().paste({ channel, item: 2 })),
      text(await readOnly().paste({ channel, item: 3 })),
    ]).toEqual(['second', 'first']);
    expect(fs.readFileSync(phone.deviceFile, 'utf8')).toBe(stored);
  });

  test('streams go under the new keys, to a puller that waited through the change', async () => {
    const { desk, phone, relay } = await group('phone');
    let waits = 0;
    const pulling = phone.client().pull({ channel, onWaiting: () => waits++ });
    await relay.until({ waiting: 1 });
    await desk.client().rotate();
    await expect.poll(() => waits).toBe(2);
    expect(await desk.client().push('live', { channel })).toMatchObject({ confirmed: 1 });
    expect(text(await pulling)).toBe('live');
  });

  test('a newcomer reads the history of every epoch, and the relay’s start-up check accepts it', async () => {
    const { desk, relay } = await group();
    for (const content of ['a', 'b', 'c']) {
      await desk.client().copy(content.repeat(1.5 * MiB), { channel, keep: 5 });
      await desk.client().rotate();
    }
    await relay.restart();
    const newcomer = await desk.invite('new');
    for (const [index, content] of ['c', 'b', 'a'].entries())
      expect((await newcomer.paste({ channel, item: index + 1 })).at(-1)).toBe(content);
    expect(relay.log.map(({ event }) => event)).not.toContain('damaged');
    expect(fs.readFileSync(path.join(relay.dataDir, 'format'), 'utf8')).toBe('pk store 2\n');
    expect(fs.readFileSync(newcomer.file, 'utf8')).not.toContain('SignSk');
  });
});

test('a small copy or paste by a device has the round trips of any other', async () => {
  const { desk, relay } = await group('one');
  await desk.client().revoke('one');
  const turns = async (act) => {
    const order = [];
    const tap = await middlebox(
      relay.address,
      (piece, { from }) => (order.at(-1) !== from && order.push(from), piece),
    );
    await act(desk.via(tap.address));
    return order.filter((from) => from === 'relay').length;
  };
  expect([await turns((client) => client.copy('x')), await turns((client) => client.paste())]).toEqual([
    2, 2,
  ]);
});

test('`devices` shows who has not yet signed for the newest keys', async () => {
  const { desk, phone } = await group('phone');
  await desk.client().rotate();
  const standing = async () => (await desk.client().devices()).map(({ hasNewestKeys }) => hasNewestKeys);
  expect(await standing()).toEqual([true, false]);
  await phone.client().list();
  expect(await standing()).toEqual([true, true]);
});

describe('a relay that has lost', () => {
  test.each([
    ['its whole store', (relay) => fs.rmSync(relay.dataDir, { recursive: true })],
    ['its records', (relay) => fs.rmSync(path.join(relay.dataDir, 'records'), { recursive: true })],
    ['the last entry', (relay) => fs.rmSync(recordFile(relay, 3))],
    ['an entry in the middle', (relay) => fs.writeFileSync(recordFile(relay, 1), '{"entry"')],
    [
      'a bit of an entry',
      (relay) =>
        fs.writeFileSync(
          recordFile(relay, 3),
          fs
            .readFileSync(recordFile(relay, 3), 'utf8')
            .replace(/(?<="entry":")./, (digit) => (digit === '0' ? '1' : '0')),
        ),
    ],
  ])('%s gets the roster again from a device, and the revocation holds', async (what, lose) => {
    const { desk, phone, laptop, relay } = await group('phone', 'laptop');
    await desk.client().revoke('laptop');
    await desk.client().copy('kept', { channel: 'work' });
    const running = await watcher(phone.client());
    await relay.restart(() => lose(relay));
    await expect.poll(() => running.connections).toBe(2);
    await desk.client().copy('goes on');
    await running.until('goes on');
    expect((await failureOf(laptop.paste())).code).toBe('revoked');
    expect((await failureOf(relay.client().paste())).code).toBe('denied');
    if (what !== 'its whole store') expect(await phone.paste({ channel: 'work' })).toBe('kept');
  });

  test('its key too is refused, until each device is told to trust the new one', async () => {
    const { desk, phone, relay } = await group('phone');
    await desk.client().rotate();
    await relay.restart(() =>
      [relay.dataDir, relay.spareKeyFile].forEach((each) => fs.rmSync(each, { recursive: true })),
    );
    expect(await failureOf(desk.client().copy('x'))).toMatchObject({
      code: 'unverified',
      advice: expect.stringContaining('-trust'),
    });
    const trust = relay.log
      .find(({ event }) => event === 'key')
      .message.split(' ')
      .at(-1);
    expect((await failureOf(desk.client().devices({ trust: '0000' }))).code).toBe('unverified');
    await desk.client().devices({ trust });
    await desk.client().copy('again');
    expect((await failureOf(phone.paste())).code).toBe('unverified');
    await phone.client().devices({ trust });
    expect(await phone.paste()).toBe('again');
  });

  test('everything, before any change of keys, is refused too', async () => {
    const { desk, phone, relay } = await group('phone');
    await relay.restart(() =>
      [relay.dataDir, relay.spareKeyFile].forEach((each) => fs.rmSync(each, { recursive: true })),
    );
    expect((await failureOf(desk.client().copy('x'))).code).toBe('unverified');
    const [trust] = /[\da-f-]{24}/.exec(relay.log.find(({ event }) => event === 'key').message);
    for (const each of [desk, phone]) await each.client().devices({ trust });
    await desk.client().copy('as ever');
    expect(await phone.paste()).toBe('as ever');
  });
});

describe('limits', () => {
  /** Adds the entries that `next(roster)` gives, in one request. */
  async function fill(device, next) {
    await device.names();
    const context = device.context();
    const { record } = context.identity.membership;
    const roster = await device.roster();
    const start = roster.length;
    for (let step; (step = next(roster));)
      roster.append(
        entryFor(
          roster,
          step.action,
          0,
          step.by ?? { number: record.number, key: context.identity.membership.signer(record) },
        ),
        true,
      );
    await withDialer(context, {}, (dialer) =>
      dialer.once(async ({ session }) => {
        await session.queue({ type: 'amend' });
        await sendEntries(session, roster.entries.slice(start));
        await session.receive('done');
      }),
    );
  }

  test('the 257th device is refused before a code is shown, and a full group can still revoke', async () => {
    const { desk, phone } = await group('phone', 'laptop');
    const { sheet } = await desk.library().recovery();
    const hybridKey = hybridKeyOf(randomBytes(32));
    await fill(
      desk,
      (roster) =>
        roster.present.length < MAX_DEVICES && {
          action: strangerAdded({
            hybridKey,
            capsule: randomBytes(1120),
            keys: randomBytes(112),
            label: randomBytes(168),
          }),
        },
    );
    expect(await failureOf(desk.client().invite(() => expect.unreachable()))).toMatchObject({
      code: 'limit',
      message: expect.stringContaining('256 devices'),
    });
    const warnings = [];
    const rescued = await recovered(sheet, { onWarning: ({ code }) => warnings.push(code) });
    expect(warnings).toEqual(['limit']);
    expect((await rescued.client().revoke('laptop')).stays).toHaveLength(MAX_DEVICES - 1);
    await desk.client().copy('for all');
    expect(await phone.paste()).toBe('for all');
  });

  test('a roster that a thief has filled takes no device and no plain rotation, but every removal', async () => {
    const { desk, laptop } = await group('laptop', 'phone');
    let puppet;
    await fill(laptop, (roster) => {
      if (roster.length >= MAX_ROSTER_LENGTH) return undefined;
      if (puppet) return [{ action: { kind: 'leave' }, by: puppet }, (puppet = undefined)][0];
      puppet = { number: roster.length, key: signingKey(randomBytes(32)) };
      return { action: strangerAdded({ signKey: puppet.key.publicKey }) };
    });
    await desk.client().revoke('laptop');
    for (const refused of [desk.client().invite(() => {}), desk.client().rotate()].map(failureOf))
      expect(await refused).toMatchObject({
        code: 'limit',
        message: expect.stringContaining('1000 entries'),
      });
    await desk.client().revoke('phone');
    expect(await desk.names()).toEqual(['desk']);
  });
});

test('a running client knows of a change that another process stored, even if the relay has forgotten it', async () => {
  const { desk, laptop, relay } = await group('laptop');
  const running = desk.client();
  await running.copy('before');
  await desk.client().revoke('laptop');
  await relay.restart(() => fs.rmSync(recordFile(relay, 2)));
  await running.copy('after');
  expect([(await failureOf(laptop.paste())).code, await desk.paste()]).toEqual(['revoked', 'after']);
});

test('the last full device cannot leave', async () => {
  const { desk, laptop } = await group('laptop');
  await laptop.client().revoke('laptop');
  expect((await failureOf(desk.client().revoke('desk'))).message).toContain('the only full device');
  expect(await desk.client().rotate()).toMatchObject({ changesKeys: true });
});

test('a device that joins afresh keeps its name, and is revoked by it', async () => {
  const { desk, laptop, relay } = await group('laptop');
  const [earlier, joined] = [laptop.copied(), event()];
  await desk
    .client()
    .invite((code) => joined.resolve(join(relay.address, code, { file: laptop.file, force: true })));
  expect(await joined).toMatchObject({ name: 'laptop' });
  expect(await desk.names()).toEqual(['desk', 'laptop']);
  await desk.client().revoke('laptop');
  for (const each of [laptop, earlier]) expect((await failureOf(each.paste())).code).toBe('revoked');
});

test('revoking the founder spares what the revoker, or a device that stays, has added', async () => {
  const { laptop, home } = await group('laptop', 'home', 'other');
  await laptop.invite('phone');
  await home.invite('tv');
  await laptop.client().revoke('desk', { stay: ['home'] });
  expect(await laptop.names()).toEqual(['laptop', 'home', 'phone', 'tv']);
  expect((await failureOf(laptop.client().revoke('tv', { stay: 'home' }))).code).toBe('invalid');
});

test('a device of an older pk uses a relay with another key, but nothing of its roster is stored, and a pin must be', async () => {
  const { desk, laptop, relay } = await group('laptop');
  await desk.client().copy('x');
  await relay.restart(() =>
    [relay.spareKeyFile, `${relay.dataDir}/records/relay-key.json`].forEach((file) => fs.rmSync(file)),
  );
  for (const each of [desk, laptop])
    fs.writeFileSync(each.deviceFile, encodeRecord({ ...each.record(), pinned: undefined }));
  for (const refused of [
    () => desk.client().invite(() => {}),
    () => desk.library().recovery(),
    () => desk.client().rotate(),
  ])
    expect((await failureOf(refused())).code).toBe('unverified');
  await laptop.sign(() => ({ action: strangerAdded() }));
  expect([await desk.paste(), desk.record().length]).toEqual(['x', 2]);

  const [trust] = /[\da-f-]{24}/.exec(relay.log.find(({ event }) => event === 'key').message);
  const context = desk.context();
  const readOnly = new Membership(
    { ...context.identity.membership.store, write: () => JSON.parse('') },
    context.identity.keys,
  );
  expect(
    (await failureOf(desk.client({ identity: deviceIdentity(readOnly, () => '') }).devices({ trust })))
      .message,
  ).toContain('cannot store');
  await desk.client().devices({ trust });
  expect(desk.record().length).toBe(3);
});

test('an inviter that refuses a right code says why', async () => {
  const { desk, relay } = await group('laptop');
  const joined = event();
  const onCode = (code) =>
    joined.resolve(failureOf(join(relay.address, code, { file: machine().file, name: 'laptop' })));
  for (const { message } of [await failureOf(desk.client().invite(onCode)), await joined])
    expect(message).toContain('has a device named laptop already');
});

test('the first change of keys asks once, and founds nothing if it is declined or cannot be made', async () => {
  const desk = asDevice((await lastingRelay()).machine({ DeviceName: 'desk' }));
  const onMemory = asDevice((await testRelay()).machine());
  expect((await failureOf(desk.client().rotate({ confirm: () => false }))).code).toBe('aborted');
  expect((await failureOf(onMemory.client().rotate())).message).toContain('in memory');
  for (const each of [desk, onMemory])
    expect([fs.existsSync(each.deviceFile), (await failureOf(each.names())).code]).toEqual([false, 'empty']);

  const plans = [];
  const made = await desk.client().rotate({ confirm: (plan) => plans.push(plan) > 0 });
  expect([plans, made.stays[0].name, desk.record().epoch]).toEqual([[made], 'desk', 1]);
});

test('a device whose long name is shown with its fingerprint can open its requests, and invite', async () => {
  const name = 'n'.repeat(64);
  const { desk } = await group(name);
  const candidate = new Candidate({ random: randomBytes });
  const label = sealLabel(
    desk.context().identity.keys.encryptSk,
    candidate.publicKeys.signKey,
    { name },
    randomBytes,
  );
  const place = await desk.sign(() => ({ action: strangerAdded({ ...candidate.publicKeys, label }) }));
  const [namesake, { group: id, relay }] = [desk.copied(), desk.record()];
  fs.writeFileSync(namesake.deviceFile, encodeRecord(candidate.recordIn(id, { ...place, epoch: 0, relay })));

  const request = await namesake.library().request();
  await sendTo(request.link, 'hello');
  expect(text(await (await desk.library().receive(request.id))[0].bytes())).toBe('hello');
  expect(await (await namesake.invite('phone')).names()).toHaveLength(4);
});
