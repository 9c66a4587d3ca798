// The frozen stores, device files and sessions, each with a little wrong in it, through a real relay and client.
import fs from 'node:fs';
import path from 'node:path';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { decodeRecord } from '../../client/devices/device-file.js';
import { Holder } from '../../client/links/holder.js';
import { PkError } from '../../protocol/errors.js';
import { RunningRelay } from '../../server/relay.js';
import { relaySettings } from '../../src/config/relay.js';
import { createClient, receive, sendTo } from '../../src/index.js';
import { outsiderWith } from '../../src/links/outsider.js';
import { hex, text, unhex } from '../support/bytes.js';
import { at } from '../support/links.js';
import { mutatedBytes, mutatedJson, unlessRefused } from '../support/mutations.js';
import { keys, rawSocket, testRelay } from '../support/relay.js';
import { ROOT, temporaryFolder } from '../support/sandbox.js';
import { scripted } from '../support/scripted.js';

const fixture = (...names) => path.join(ROOT, 'tests/fixtures', ...names);
const read = (...names) => fs.readFileSync(fixture(...names), 'utf8');
const { time, password, links, messages } = JSON.parse(read('links-v1/links.json'));
const FEW = process.env.PROPERTY_SECONDS ? {} : { numRuns: 20 };

function copyOf(store, folder = temporaryFolder()) {
  fs.rmSync(folder, { recursive: true, force: true });
  fs.cpSync(fixture(store), folder, { recursive: true });
  return folder;
}

const failuresIn = (log) =>
  log.filter(
    ({ code, message }) => code === 'internal' || /Cannot read prop|is not a func|is not iter/.test(message),
  );

function deviceOf(folder, connect, written) {
  const deviceFile = path.join(folder, 'device');
  fs.writeFileSync(deviceFile, written);
  return createClient({ ...keys, connect, deviceFile, ttl: 3e9 });
}

const STORES = {
  'links-v1/store': async ({ address }) => {
    const client = createClient({ ...keys, connect: address });
    expect((await client.links({ all: true })).length).toBeGreaterThanOrEqual(3);
    await unlessRefused(() => receive(at(address, links.plain)));
    await unlessRefused(() => receive(at(address, links.spent)));
    await unlessRefused(() => sendTo(at(address, links.request), 'more'));
  },
  'devices-v1/store': async ({ address }, folder) => {
    const desk = deviceOf(folder, address, read('devices-v1/desk.device'));
    const failure = await desk.devices().then(
      () => undefined,
      (error) => error,
    );
    // Without its key, it is another relay. Of an entry that is wholly gone, a store of pk 0.1 has no other trace.
    expect([undefined, 'unverified', 'store'], failure?.stack).toContain(failure?.code);
  },
  'acme-v1': () => {},
};

async function withRecord(store, name, value, folder) {
  const dataDir = copyOf(store, path.join(folder, 'data'));
  fs.writeFileSync(path.join(dataDir, 'records', name), JSON.stringify(value));
  const log = [];
  const isAcme = store === 'acme-v1';
  const config = {
    psk: keys.psk,
    signPk: keys.signPk,
    listen: '127.0.0.1:0',
    dataDir,
    log: (entry) => log.push(entry),
  };
  const settings = relaySettings(
    isAcme ? { ...config, domain: 'relay.test', httpListen: '127.0.0.1:0' } : config,
  );
  const open = () =>
    RunningRelay.open({ ...settings, now: () => time, limits: { ...settings.limits, grace: 100 } });
  const relay = await (isAcme ? unlessRefused(open) : open());
  try {
    await STORES[store](relay, folder);
  } finally {
    await relay?.stop();
  }
  expect(failuresIn(log)).toEqual([]);
  return log;
}

const recordsOf = (store) =>
  fs.readdirSync(fixture(store, 'records')).map((name) => [name, JSON.parse(read(store, 'records', name))]);

test.each(Object.keys(STORES))('a mutated record of %s costs no more than that record', async (store) => {
  const folder = temporaryFolder();
  const records = recordsOf(store).map(([name, value]) => fc.tuple(fc.constant(name), mutatedJson(value)));
  await fc.assert(
    fc.asyncProperty(
      fc.oneof(...records),
      async ([name, value]) => void (await withRecord(store, name, value, folder)),
    ),
    FEW,
  );
});

test.each([
  ['links-v1/store', 'link.', { note: 7 }],
  ['links-v1/store', 'link.', { expires: 2 ** 53 - 1 }],
  ['devices-v1/store', 'roster.', { retired: 1 }],
  ['devices-v1/store', 'visit.', { signature: 'zz' }],
  ['devices-v1/store', 'relay-key', { seed: '00' }],
])('in %s, a record %s with %j is set aside', async (store, kind, change) => {
  const [name, value] = recordsOf(store).findLast(([each]) => each.startsWith(kind));
  const log = await withRecord(store, name, { ...value, ...change }, temporaryFolder());
  expect(log.find(({ event }) => event === 'damaged').message).toContain(name);
});

test('a mutated device file works, or fails with a typed error', async () => {
  const relay = await testRelay({ dataDir: copyOf('devices-v1/store') });
  const folder = temporaryFolder();
  const files = ['desk', 'phone', 'laptop'].map((name) => {
    const [summary, roster] = read('devices-v1', `${name}.device`).split('\n');
    return fc.oneof(
      {
        weight: 4,
        arbitrary: mutatedJson(JSON.parse(summary)).map((each) => `${JSON.stringify(each)}\n${roster}\n`),
      },
      {
        weight: 1,
        arbitrary: mutatedBytes(unhex(roster)).map((each) => `${summary}\n${each.toString('hex')}\n`),
      },
    );
  });
  await fc.assert(
    fc.asyncProperty(fc.oneof(...files), async (written) => {
      const client = await unlessRefused(() => deviceOf(folder, relay.address, written));
      const pasted = await unlessRefused(() => client?.paste({ channel: 'work' }));
      if (pasted) expect(text(pasted)).toBe('under the second keys');
      await unlessRefused(() => client?.devices());
    }),
    FEW,
  );
  expect(failuresIn(relay.log)).toEqual([]);
});

test.each([
  { devices: [{ number: 0, name: 'desk', key: 'abc' }] },
  { epochs: [{ signPk: 'zz' }] },
  { epochs: [{ signPk: keys.signPk, encryptSk: '00' }] },
  { removal: { by: 'desk', time: 2 ** 53 - 1, hasLeft: false } },
])('a device file with %j is damaged', (change) => {
  const summary = JSON.parse(read('devices-v1/desk.device').split('\n')[0]);
  expect(() => decodeRecord(`${JSON.stringify({ ...summary, ...change })}\n\n`, 'it')).toThrow(
    'it is damaged',
  );
});

const saidBy = (side) =>
  Buffer.concat(messages.filter(({ from }) => from === side).map((each) => unhex(each.hex)));

test("no mutation of a holder's greeting harms the relay, or leaves anything behind", async () => {
  const relay = await testRelay({ dataDir: copyOf('links-v1/store'), settings: { now: () => time } });
  await fc.assert(
    fc.asyncProperty(mutatedBytes(saidBy('client')), async (bytes) => {
      await (await rawSocket(relay.address)).resume().end(bytes).gone;
      expect(failuresIn(relay.log.splice(0))).toEqual([]);
    }),
  );
  await relay.until({ clients: 0, strangers: 0 });
  expect(text(await receive(at(relay.address, links.plain)))).toBe('for anyone');
});

test("no mutation of the relay's greeting gets a holder another description, or an untyped error", async () => {
  const { surroundings, address } = await outsiderWith(links.locked, {});
  const connections = [];
  const connect = async () =>
    connections.pop() ?? Promise.reject(new PkError('invalid', 'there is no second try'));
  const holder = new Holder(
    { ...surroundings, random: (length) => new Uint8Array(length).fill(1), connect },
    address,
  );
  holder.usePassword(password);
  function describeFrom(bytes) {
    connections.push(scripted([{ from: 'server', hex: hex(bytes) }], 'client', 100));
    return holder.describe({});
  }
  const described = await describeFrom(saidBy('server'));
  await fc.assert(
    fc.asyncProperty(mutatedBytes(saidBy('server')), async (bytes) => {
      expect((await unlessRefused(() => describeFrom(bytes))) ?? described).toEqual(described);
    }),
    FEW,
  );
});
