import fs from 'node:fs';
import path from 'node:path';
import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { clientContext } from '../../src/config/client.js';
import { relaySettings } from '../../src/config/relay.js';
import { loadConfig, parseConfig, PkError } from '../../src/index.js';
import { hex } from '../support/bytes.js';
import { testRelay } from '../support/relay.js';
import { fails, KEYS, machine, ok, ROOT, toml } from '../support/sandbox.js';

const CLEAN = fs.readFileSync(path.join(ROOT, 'tests/fixtures/config-v1/piknik.toml'), 'utf8');

function meaning(input) {
  const config = parseConfig(input);
  const {
    identity: { keys },
    relay,
    ttl,
    timeout,
    dataTimeout,
    maxStreamBytes,
    maxStreamDuration,
  } = clientContext(config);
  const { listen, limits } = relaySettings(config);
  const secrets = [keys.psk, keys.verifier.bytes, keys.signer.seed, keys.encryptSk].map(hex);
  return {
    secrets,
    keyId: hex(keys.keyId),
    relay,
    listen,
    ttl,
    timeout,
    dataTimeout,
    maxStreamBytes,
    maxStreamDuration,
    pullers: limits.maxWaitingPullers,
  };
}

const leaksKey = (message) =>
  Object.values(KEYS).some((key) => key.match(/.{12}/g).some((part) => message.includes(part)));

test('the frozen version 1 file reads exactly', () => {
  expect(meaning(CLEAN)).toEqual({
    secrets: [KEYS.Psk, KEYS.SignPk, KEYS.SignSk, KEYS.EncryptSk],
    keyId: '0100000000002000',
    relay: 'relay.example.org:8075',
    listen: { host: '::1', port: 8076 },
    ttl: 600_000,
    timeout: 5000,
    dataTimeout: 60_000,
    maxStreamBytes: 20 * 2 ** 30,
    maxStreamDuration: 172_800_000,
    pullers: 7,
  });
});

test('an absent key and a 0 both mean the default', () => {
  const zeros = {
    EncryptSkID: 0,
    TTL: 0,
    Timeout: 0,
    DataTimeout: 0,
    MaxStreamBytes: 0,
    MaxStreamDuration: 0,
    MaxWaitingPullers: 0,
  };
  expect(meaning(toml({ ...KEYS, ...zeros }))).toEqual(meaning(toml(KEYS)));
  expect(meaning(toml(KEYS))).toMatchObject({
    keyId: '744c126975b06d61',
    relay: '127.0.0.1:8075',
    listen: { host: '0.0.0.0', port: 8075 },
    ttl: 604_800_000,
    timeout: 10_000,
    dataTimeout: 3_600_000,
    maxStreamBytes: 10 * 2 ** 30,
    maxStreamDuration: 86_400_000,
    pullers: 100,
  });
});

test.each([
  ['a UTF-8 byte-order mark', Buffer.from(`\ufeff${CLEAN}`)],
  ['UTF-16 from PowerShell', Buffer.from(`\ufeff${CLEAN.replaceAll('\n', '\r\n')}`, 'utf16le')],
  ['UTF-16 without a mark', Buffer.from(CLEAN, 'utf16le')],
  ['big-endian UTF-16', Buffer.from(`\ufeff${CLEAN}`, 'utf16le').swap16()],
  ['CR line ends', CLEAN.replaceAll('\n', '\r')],
  ['a legacy code page in a comment', Buffer.from(`# cl\xe9s \x93de\x94 l'\xe9t\xe9\n${CLEAN}`, 'latin1')],
  ['upper case', CLEAN.replace(/^(?!Connect).*/gm, (line) => line.toUpperCase())],
  ['lower case', CLEAN.toLowerCase()],
  ['spaces around the hex', CLEAN.replace(/"(\w{64})"/g, '" $1\u00a0"')],
  ['no-break spaces', CLEAN.replaceAll(' ', '\u00a0')],
  ['a Markdown fence', `\`\`\`toml\n${CLEAN}\`\`\``],
  ['a 64-byte SignSk', CLEAN.replace(KEYS.SignSk, KEYS.SignSk + KEYS.SignPk)],
  ['unknown keys and tables', `${CLEAN}Colour = "blue"\n[Other]\nPsk = 1\n`],
  ['its version', `ConfigVersion = 1\n${CLEAN}`],
])('a file with %s reads as the clean one', (_, input) => {
  expect(meaning(input)).toEqual(meaning(CLEAN));
});

describe('a faulty file exits 1 with its name, the fault and the mend, and shows no key', () => {
  test.each([
    ['curly quotes', CLEAN.replace(`"${KEYS.Psk}"`, `“${KEYS.Psk}”`), /line 4 has curly quotes\. Type plain/],
    ['no quotes', CLEAN.replace(`"${KEYS.Psk}"`, KEYS.Psk), /line 4 is not valid TOML/],
    [
      'a key one digit short',
      CLEAN.replace(KEYS.EncryptSk, KEYS.EncryptSk.slice(1)),
      /EncryptSk has 63 hex digits, and needs 64\. Copy/,
    ],
    ['a letter O for a zero', CLEAN.replace('b905', 'b9O5'), /Psk has a character that is not a hex digit/],
    ['a server’s file', toml({ Psk: KEYS.Psk, SignPk: KEYS.SignPk }), /it is a relay's\. A client needs/],
    [
      'a SignSk of another pair',
      CLEAN.replace(KEYS.SignSk, KEYS.Psk),
      /SignSk does not match SignPk\. Take both/,
    ],
    ['a key twice in two cases', `${CLEAN}psk = "${KEYS.Psk}"`, /Psk is set twice/],
    ['a key twice', `${CLEAN}TTL = 5`, /line 15 sets the same key as line 9/],
    ['a number in quotes', CLEAN.replace('600', '"10m"'), /TTL must be a whole number/],
    ['a space in an address', CLEAN.replace(':8075', ' 8075'), /Connect must be host:port/],
    ['a newer version', `ConfigVersion = 2\n${CLEAN}`, /ConfigVersion 2.*Upgrade pk/],
    [
      'Shift JIS that ends in a backslash’s byte',
      Buffer.from(`${CLEAN}DeviceName = "\x95\x5c"`, 'latin1'),
      /line 15 is in a legacy code page/,
    ],
    ['nothing', '', /Psk is missing/],
    ['too much', '#'.repeat(2 ** 20 + 1), /over 1 MiB/],
  ])('%s', async (_, content, pattern) => {
    const user = machine();
    fs.writeFileSync(user.file, content);
    const message = await fails(user.run(['paste']), pattern);
    expect(message).toContain(user.file);
    expect(leaksKey(message)).toBe(false);
  });

  test('all three blocks of -genkeys', async () => {
    const user = machine();
    await ok(user.sh('pk -genkeys > .piknik.toml'));
    expect(
      await fails(user.run([]), /Psk is set on line \d+ and again on line \d+\. Keep one block/),
    ).not.toMatch(/[\da-f]{12}/);
  });
});

test('with no file, the message names pk invite', async () => {
  await fails(machine().run([]), /no configuration at .*\.piknik\.toml\. Run `pk invite`/);
  await fails(
    machine().run([], '', { env: { PK_CONFIG: 'x' } }),
    /at x, which PK_CONFIG names\. Run `pk invite`/,
  );
});

test('a misspelt key and an exposed file are warnings, which a script does not see', async () => {
  const user = (await testRelay()).machine({ Timout: 5 });
  fs.chmodSync(user.file, 0o644);
  const warnings = [];
  loadConfig(user.file, { onWarning: (warning) => warnings.push(warning) });
  expect(warnings).toEqual([
    expect.stringContaining('chmod 600'),
    expect.stringContaining('Timout is ignored. Did you mean Timeout?'),
  ]);
  expect(await user.run(['copy'], 'x')).toMatchObject({ code: 0, stdout: '', stderr: '' });
});

test('a flag beats the environment, which beats the default file', async () => {
  const relay = await testRelay();
  const user = relay.machine();
  fs.renameSync(user.file, user.path('good.toml'));
  user.configure({});
  await fails(user.run(['copy'], 'x'), /cannot reach the relay at 127\.0\.0\.1:1:/);
  await ok(user.run(['copy', '-connect', relay.address], 'x'));
  await ok(user.run(['copy'], 'x', { env: { PK_CONFIG: 'good.toml' } }));
  await ok(user.run(['copy', '-config=~/good.toml'], 'x', { env: { PK_CONFIG: 'absent.toml' } }));
});

test('any edit of a file either reads or fails with a config error that shows no key', () => {
  const insertion = fc.oneof(
    fc.constantFrom('"', "'", '"""', '\n', '=', '[', '[[', '{', '\\', '#', '.', '\0', '“'),
    fc.string({ unit: 'binary' }),
  );
  fc.assert(
    fc.property(
      fc.array(fc.tuple(fc.nat(CLEAN.length), fc.nat(20), insertion), { maxLength: 4 }),
      (edits) => {
        const edited = edits.reduce(
          (text, [at, cut, insert]) => text.slice(0, at) + insert + text.slice(at + cut),
          CLEAN,
        );
        const messages = [];
        try {
          clientContext(parseConfig(Buffer.from(edited), { onWarning: (warning) => messages.push(warning) }));
        } catch (error) {
          expect([error instanceof PkError, error.code, error.cause]).toEqual([true, 'config', undefined]);
          messages.push(error.message);
        }
        expect(messages.filter(leaksKey)).toEqual([]);
      },
    ),
  );
});

test.each([
  ['Conect', 'Connect'],
  ['Lisetn', 'Listen'],
  ['Device', 'DeviceName'],
  ['Key', undefined],
  ['Tls', undefined],
  ['Max', undefined],
])('for the unknown key %s, the suggestion is %s', (key, meant) => {
  const warnings = [];
  parseConfig(`${key} = 1`, { onWarning: (warning) => warnings.push(warning) });
  expect(warnings.map((warning) => /Did you mean (\w+)/.exec(warning)?.[1])).toEqual([meant]);
});

test.each([
  ['paste -connect a/b', {}, {}, /^pk: -connect must be host:port/],
  ['paste', { Connect: 'a/b' }, {}, /piknik.toml: Connect must be host:port/],
  ['paste -connect 127.0.0.1:1', {}, {}, /refused\. .* that -connect names it/],
  ['paste', {}, {}, /refused\. .* that Connect names it/],
  ['join 127.0.0.1:1 1-zoo-zoo-zoo -config new', {}, {}, /refused\. .* the address given to join names it/],
  ['paste', { Proxy: 'socks5://127.0.0.1:1' }, {}, /refused\. Check the proxy/],
  ['paste', { Connect: 'wss://relay.invalid' }, { ALL_PROXY: 'ftp://x' }, /^pk: ALL_PROXY must be/],
  ['server -listen a/b', {}, {}, /^pk: -listen must be host:port/],
  ['server', { Listen: 'a/b' }, {}, /piknik.toml: Listen must be host:port/],
  ['paste -channel \t', {}, { PK_CHANNEL: 'fine' }, /control characters\. Change -channel/],
  ['paste', { Channel: 'fine' }, { PK_CHANNEL: 'x'.repeat(129) }, /at most\. Change PK_CHANNEL/],
  ['paste', { Channel: '\t' }, {}, /control characters\. Change Channel/],
  ['copy -keep 1001', { Keep: 1 }, {}, /clips\. Change -keep/],
  ['copy', { Keep: 1001 }, {}, /clips\. Change Keep/],
  ['pull', {}, { PIKNIK_CONTENT_ID: 'x'.repeat(129) }, /at most\. Change PIKNIK_CONTENT_ID/],
])('pk %s, with %j and %j, blames what gave the value', async (line, config, env, pattern) => {
  await fails(machine(config).run(line.split(' '), '', { env }), pattern);
});
