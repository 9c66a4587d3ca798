// The roster's rules and parsers, against generated histories.
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { entryFor } from '../../client/devices/amend.js';
import { decodeRecord, encodeRecord } from '../../client/devices/device-file.js';
import { sha256, signingKey } from '../../crypto/primitives.js';
import { signEntry, bodyOf } from '../../protocol/devices/entry.js';
import { Roster } from '../../protocol/devices/roster.js';
import { joinEntries, readEntries } from '../../protocol/devices/transfer.js';
import { PkError } from '../../protocol/errors.js';
import { flipped, hex, noise, readerOf } from '../support/bytes.js';

const keyOf = (name) => signingKey(sha256(Buffer.from(name)));
const GROUP = keyOf('group');
const deviceFields = (number) => ({
  signKey: keyOf(`device ${number}`).publicKey,
  boxKey: noise(32),
  label: noise(8),
});
const as = (number) => ({ number, key: keyOf(`device ${number}`) });

function founded() {
  const roster = new Roster(GROUP.publicKey);
  roster.append(entryFor(roster, { kind: 'found', ...deviceFields(0), relay: noise(32) }, 0, as(0), GROUP));
  return roster;
}

function changeFor(roster, by, stay) {
  const groupKey = keyOf(`epoch ${roster.epoch + 1}`);
  const action = {
    kind: 'change',
    signPk: groupKey.publicKey,
    commitment: noise(32),
    history: noise(40),
    stay: stay.map((device) => ({ device, keys: noise(112) })),
  };
  return entryFor(roster, action, 0, as(by), groupKey);
}

const step = fc.record({
  kind: fc.constantFrom('add', 'add', 'leave', 'change'),
  by: fc.nat(),
  full: fc.boolean(),
  keeps: fc.nat(),
});

test('any device that ever was may try anything, and exactly what the rules allow is taken', () => {
  fc.assert(
    fc.property(fc.array(step, { minLength: 5, maxLength: 20 }), (steps) => {
      const roster = founded();
      const model = new Map([[0, { full: true, present: true }]]);
      for (const { kind, by: pick, full, keeps } of steps) {
        const numbers = [...model.keys()];
        const by = numbers[pick % numbers.length];
        const stay = numbers.filter(
          (number, index) => (keeps >> index) & 1 || (number === by && keeps % 5 > 0),
        );
        const number = roster.length;
        const entry =
          kind === 'change'
            ? changeFor(roster, by, stay)
            : entryFor(
                roster,
                kind === 'add' ? { kind, ...deviceFields(number), allow: 'read-write', full } : { kind },
                0,
                as(by),
              );
        const signer = model.get(by);
        const isAllowed =
          signer.present &&
          (kind === 'leave' || signer.full) &&
          (kind !== 'change' || (stay.includes(by) && stay.every((each) => model.get(each).present)));
        if (!isAllowed) {
          expect(() => roster.append(entry)).toThrow(PkError);
        } else {
          roster.append(entry);
          if (kind === 'add') model.set(number, { full, present: true });
          for (const [each, device] of model)
            if (kind === 'leave' ? each === by : kind === 'change' && !stay.includes(each))
              device.present = false;
        }
        expect(roster.present.map((each) => each.number)).toEqual(
          [...model].filter(([, { present }]) => present).map(([each]) => each),
        );
      }
    }),
    { numRuns: 60 },
  );
});

test('an entry with any bit flipped, or cut anywhere, is a typed refusal that changes nothing', () => {
  const roster = founded();
  const entries = [
    changeFor(roster, 0, [0]),
    entryFor(roster, { kind: 'add', ...deviceFields(1), allow: 'read-write' }, 0, as(0)),
  ];
  fc.assert(
    fc.property(fc.constantFrom(...entries), fc.nat(), fc.boolean(), (entry, at, isCut) => {
      expect(() => roster.append(isCut ? entry.subarray(0, at % entry.length) : flipped(entry, at))).toThrow(
        PkError,
      );
      expect(roster.length).toBe(1);
    }),
  );
});

test('a signed entry with any value in any field is taken, or is a typed refusal', () => {
  const body = bodyOf(changeFor(founded(), 0, [0]));
  fc.assert(
    fc.property(fc.constantFrom(...Object.keys(body), 'critical'), fc.jsonValue(), (field, value) => {
      const roster = founded();
      try {
        roster.append(signEntry(roster.group, { ...body, [field]: value }, as(0).key, keyOf('epoch 1')));
        expect(roster.epoch).toBe(1);
      } catch (error) {
        expect(error).toBeInstanceOf(PkError);
      }
    }),
  );
});

test('a removal cannot be padded, and limited rights cannot come with the first keys', () => {
  const roster = founded();
  expect(() =>
    roster.append(entryFor(roster, { kind: 'leave', padding: 'x'.repeat(400) }, 0, as(0))),
  ).toThrow(/too large/);
  expect(() =>
    roster.append(entryFor(roster, { kind: 'add', ...deviceFields(1), allow: 'read' }, 0, as(0))),
  ).toThrow(/first keys/);
});

test('entries come back as they were joined, and any other bytes end in a typed error or in entries', async () => {
  const all = async (bytes, size) => {
    const reader = readerOf(bytes, size);
    const entries = [];
    for await (const entry of readEntries(async () =>
      (await reader.atEnd()) ? undefined : reader.some(Infinity),
    ))
      entries.push(hex(entry));
    return entries;
  };
  await fc.assert(
    fc.asyncProperty(
      fc.array(fc.uint8Array()),
      fc.integer({ min: 1, max: 20 }),
      fc.uint8Array(),
      async (entries, size, junk) => {
        expect(await all(joinEntries(entries), size)).toEqual(entries.map(hex));
        await all(junk, size).catch((error) => expect(error.code).toBe('protocol'));
      },
    ),
  );
});

test('a device file reads back as it was written, and any edit of it reads or is a config error that shows no key', () => {
  const key = new Uint8Array(noise(32));
  const record = {
    group: key,
    signSk: key,
    boxSk: key,
    number: 1,
    length: 2,
    head: key,
    epoch: 0,
    relay: key,
    devices: [{ number: 1, name: 'é\n', key: hex(key) }],
    epochs: [],
    roster: 'ab',
  };
  const written = encodeRecord(record);
  expect(decodeRecord(written, 'file')).toEqual(record);
  fc.assert(
    fc.property(fc.nat(written.length), fc.nat(9), fc.string(), (at, removed, inserted) => {
      try {
        decodeRecord(written.slice(0, at) + inserted + written.slice(at + removed), 'file');
      } catch (error) {
        expect([error.code, /[\da-f]{16}/.test(error.message)]).toEqual(['config', false]);
      }
    }),
  );
});

test('no value of a post-quantum field changes whether an entry is valid, as it cannot for an older pk', () => {
  const entry = changeFor(founded(), 0, [0]);
  const body = JSON.parse(Buffer.from(entry.subarray(128)));
  const extended = (more) =>
    Buffer.concat([entry.subarray(0, 128), Buffer.from(JSON.stringify({ ...body, ...more }))]);
  const values = fc.oneof(fc.jsonValue(), fc.base64String(), fc.constant('='.repeat(1624)));
  fc.assert(
    fc.property(fc.constantFrom('hybridKey', 'capsule', 'ways'), values, (field, value) => {
      const roster = founded();
      expect(() => roster.append(extended({ [field]: value, critical: [field] }), true)).toThrow(/newer pk/);
      roster.append(extended({ [field]: value }), true);
      expect([roster.epoch, roster.devices.get(0).hybridKey]).toEqual([1, undefined]);
    }),
  );
});
