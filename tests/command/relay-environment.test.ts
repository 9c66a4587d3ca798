import fs from 'node:fs';
import { expect, test } from 'vitest';
import { fails, KEYS, machine, ok } from '../support/sandbox.js';

const env = { PK_PSK: KEYS.Psk, PK_SIGN_PK: KEYS.SignPk };
const OTHER = 'ab'.repeat(32);
const LISTEN = ['-listen', '127.0.0.1:0'];
const roundTrip = async ({ address }, options?) =>
  expect(await ok(machine({ Connect: address }, options).sh('echo x | pk copy && pk paste'))).toBe('x\n');

test('a relay needs no file, writes none with -init, and logs no key', async () => {
  const host = machine(undefined, { env });
  const relay = await host.serve([...LISTEN, '-init']);
  await roundTrip(relay);
  expect(fs.existsSync(host.file)).toBe(false);
  expect(relay.read('stderr')).not.toContain(KEYS.Psk);
});

test('the variables beat a relay’s file, and a client ignores them', async () => {
  const relay = await machine({ Psk: OTHER }, { env }).serve();
  await roundTrip(relay, { env: { PK_PSK: OTHER, PK_SIGN_PK: OTHER } });
});

test('a key’s file is read again on a reload', async () => {
  const host = machine(undefined, { env: { PK_PSK_FILE: 'psk', PK_SIGN_PK: KEYS.SignPk } });
  fs.writeFileSync(host.path('psk'), `${OTHER}\n`);
  const relay = await host.serve(LISTEN);
  const client = machine({ Connect: relay.address });
  expect((await client.run(['copy'], 'x')).code).toBe(1);
  fs.writeFileSync(host.path('psk'), `${KEYS.Psk}\n`);
  relay.child.kill('SIGHUP');
  await relay.until('stderr', /reload/);
  await roundTrip(relay);
});

test.each([
  [{ PK_PSK: KEYS.Psk }, /go together/],
  [{ ...env, PK_PSK_FILE: 'psk' }, /both set/],
  [{ ...env, PK_PSK: `${KEYS.Psk}0` }, /PK_PSK has 65 hex digits/],
  [{ PK_PSK_FILE: KEYS.Psk, PK_SIGN_PK: KEYS.SignPk }, /cannot read the file that PK_PSK_FILE names/],
  [{ ...env, PK_CONFIG: 'absent.toml' }, /there is no configuration/],
])('a wrong environment is refused, and no key is quoted (%#)', async (wrong, message) => {
  const shown = await fails(machine(undefined, { env: wrong }).run(['server', ...LISTEN]), message);
  expect(shown).not.toContain(KEYS.Psk);
});
