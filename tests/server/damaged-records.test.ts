import fs from 'node:fs';
import path from 'node:path';
import { expect, test } from 'vitest';
import { failureOf } from '../support/bytes.js';
import { damageContract } from '../support/damage-contract.js';
import { groupOn, lastingRelay } from '../support/devices.js';
import { KEYS, ROOT } from '../support/sandbox.js';

async function onDisk() {
  const relay = await lastingRelay();
  const folder = path.join(relay.dataDir, 'records');
  return {
    relay,
    read: () =>
      Object.fromEntries(
        fs
          .readdirSync(folder)
          .map((name) => [path.basename(name, '.json'), fs.readFileSync(path.join(folder, name), 'utf8')]),
      ),
    write(records) {
      fs.rmSync(folder, { recursive: true, force: true });
      fs.mkdirSync(folder);
      for (const [key, text] of Object.entries(records))
        if (text !== undefined) fs.writeFileSync(path.join(folder, `${key}.json`), text);
    },
  };
}

damageContract(onDisk);

test('a store of pk 0.1, which has no checksums, is repaired too', async () => {
  const store = await onDisk();
  const { desk, laptop, relay } = await groupOn(store.relay, 'laptop');
  await desk.client().revoke('laptop');
  const last = `roster.${KEYS.SignPk}.2`;
  await relay.restart(() => {
    const old = Object.entries(store.read()).map(([key, text]) => [
      key,
      text.replace(/,"checksum":"\w+"/, ''),
    ]);
    const records = { ...Object.fromEntries(old), [`roster.${KEYS.SignPk}.end`]: undefined };
    store.write({
      ...records,
      [last]: records[last].replace(/(?<="entry":".{200})./, (digit) => (digit === '0' ? 1 : 0)),
    });
  });
  expect(await failureOf(laptop.copied().client().revoke('desk'))).toMatchObject({
    code: 'store',
    message: expect.stringMatching(/damaged.*pk status/),
  });
  expect((await desk.run(['status'])).code).toBe(0);
  expect((await failureOf(laptop.paste())).code).toBe('revoked');
});

test('the frozen records with checksums open, and their end shows that a last entry is gone', async () => {
  const store = await onDisk();
  const frozen = JSON.parse(fs.readFileSync(path.join(ROOT, 'tests/fixtures/records-v1.json'), 'utf8'));
  const { relay } = store;
  await relay.restart(() => store.write(frozen));
  expect(relay.log.filter(({ event }) => event === 'damaged')).toEqual([]);
  expect((await failureOf(relay.client().paste())).code).toBe('denied');
  await relay.restart(() => store.write({ ...frozen, [`roster.${KEYS.SignPk}.2`]: undefined }));
  expect(relay.log).toContainEqual(expect.objectContaining({ event: 'damaged' }));
  expect((await failureOf(relay.client().paste())).code).toBe('denied');
});
