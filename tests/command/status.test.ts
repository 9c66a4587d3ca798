import fs from 'node:fs';
import { expect, test } from 'vitest';
import { generateKeys } from '../../src/index.js';
import { hex, text } from '../support/bytes.js';
import { testRelay, unmarked } from '../support/relay.js';
import { KEYS, machine, ok } from '../support/sandbox.js';

const CHECKS = [
  'file',
  'keys',
  'lookup',
  'connection',
  'handshake',
  'relay',
  'latency',
  'clock',
  'rights',
  'limits',
  'device',
];
const verdicts = (stdout) =>
  stdout
    .trimEnd()
    .split('\n')
    .map((line) => line.split(/ +/, 2).join(' '));
const skewed = (by) => ({ settings: { now: () => Date.now() + by } });

test('a sound set-up gets a line for each check, and nothing is changed', async () => {
  const relay = await testRelay({ maxClipBytes: 2 ** 20 });
  await relay.client().copy('secret', { once: true });
  const user = relay.machine({ Connect: relay.address.replace('127.0.0.1', 'localhost') });
  const before = fs.readdirSync(user.home, { recursive: true });
  const output = await ok(user.run(['status']));
  expect(verdicts(output)).toEqual([
    ...CHECKS.map((check) => `ok ${check}`),
    'unknown recovery',
    'unknown quantum',
    'ok nat',
  ]);
  expect(output).toMatch(
    /localhost is .*127\.0\.0\.1.* ms round trip.*read-write, as "main".*38 B of 20 GiB used, clips up to 1 MiB/s,
  );
  expect([fs.readdirSync(user.home, { recursive: true }), text(await relay.client().paste())]).toEqual([
    before,
    'secret',
  ]);
});

test('a piknik relay is named, with what it cannot say', async () => {
  const output = await ok((await testRelay(unmarked)).machine().run(['status']));
  expect(output).toMatch(/relay +piknik/);
  expect(verdicts(output).slice(-7)).toEqual([
    'unknown clock',
    'unknown rights',
    'unknown limits',
    'unknown device',
    'unknown recovery',
    'unknown quantum',
    'unknown nat',
  ]);
});

test('an exposed file and a small skew are warnings', async () => {
  const user = (await testRelay(skewed(300_000))).machine();
  fs.chmodSync(user.file, 0o644);
  expect(await ok(user.run(['status']))).toMatch(
    /warning +file .*chmod 600.*warning +clock +[45] min behind/s,
  );
});

const other = generateKeys();

test.each([
  ['file', undefined, {}, /pk invite/],
  ['keys', { SignSk: KEYS.Psk }, {}, /SignSk does not match SignPk/],
  ['connection', { Connect: '127.0.0.1:1' }, {}, /connection refused.*pk server/],
  ['handshake', { Psk: hex(other.psk) }, {}, /Usually the Psk differs/],
  ['clock', {}, skewed(-7_300_000), /2 h ahead.*Check the clocks/],
  ['rights', { SignSk: hex(other.signSk), SignPk: hex(other.signPk) }, {}, /another SignPk/],
])('a fault in the %s ends the checks there, with its mend', async (check, config, options, mend) => {
  const relay = await testRelay(options);
  const { code, stdout, stderr } = await (config ? relay.machine(config) : machine()).run(['status']);
  expect([code, verdicts(stdout)]).toEqual([
    1,
    [...CHECKS.slice(0, CHECKS.indexOf(check)).map((passed) => `ok ${passed}`), `failed ${check}`],
  ]);
  expect(stderr).toMatch(mend);
});
