// Replays traffic recorded from piknik 0.11.0. Given the same randomness, pk must send the same bytes.
import { describe, expect, test } from 'vitest';
import { clientOver } from '../../client/client.js';
import { keysFromPassword } from '../../crypto/keys.js';
import { clientContext } from '../../src/config/client.js';
import vectors from '../fixtures/piknik-vectors.json';
import { failureOf, hex, unhex } from '../support/bytes.js';
import { recordedRelay } from '../support/recording.js';
import { keys } from '../support/relay.js';
import { scripted } from '../support/scripted.js';

const named = (name) => vectors.exchanges.find((exchange) => exchange.name === name);
const part = (exchange, message, start, length) =>
  unhex(exchange.messages[message].hex).subarray(start, start + length);

const REFUSALS = {
  'paste, nothing stored': 'empty',
  'push, nobody pulling': 'no-receivers',
  'pull, waiting list full': 'limit',
  'push, another push active': 'busy',
  'pull, stream active': 'busy',
};

/** The recorded client's clock, randomness and input, read back from what it sent. */
function recordedInputs(exchange) {
  const plaintext = unhex(exchange.plaintextHex);
  const inputs = { random: [part(exchange, 0, 1, 32)], seconds: vectors.recordedAtUnix, chunks: [plaintext] };
  if (exchange.args[0] === '-copy') {
    inputs.random.push(part(exchange, 2, 121, 24));
    inputs.seconds = part(exchange, 2, 41, 8).readUInt32LE();
  } else if (exchange.args[0] === '-push' && exchange.exitCode === 0) {
    inputs.random.push(part(exchange, 4, 16, 16));
    inputs.seconds = part(exchange, 4, 0, 8).readUInt32LE();
    inputs.chunks = [];
    for (
      let at = 32, from = 0, length;
      (length = part(exchange, 4, at, 4).readUInt32LE()) > 0;
      at += length + 20
    ) {
      inputs.chunks.push(plaintext.subarray(from, (from += length)));
    }
  }
  return inputs;
}

test.each(vectors.passwords)('derives the keys of the password $password', ({ password, ...expected }) => {
  const { psk, signPk, signSk, encryptSk } = keysFromPassword(password);
  expect({ Psk: hex(psk), SignPk: hex(signPk), SignSk: hex(signSk), EncryptSk: hex(encryptSk) }).toEqual(
    expected,
  );
});

describe.each([
  ['whole', Infinity],
  ['a byte at a time', 1],
])('%s', (_, size) => {
  test.each(vectors.exchanges)('as the client: $name', async (exchange) => {
    const action = exchange.args[0].slice(1);
    const connection = scripted(exchange.messages, 'client', size, { linger: action === 'push' });
    const { random, seconds, chunks } = recordedInputs(exchange);
    const client = clientOver({
      ...clientContext({ ...keys, encryptSkId: BigInt(exchange.extraConfig?.EncryptSkID ?? 0) }),
      connect: async () => connection,
      now: () => seconds * 1000,
      challenge: () => random[0],
      random: (length) => random.find((bytes) => bytes.length === length) ?? new Uint8Array(length),
    });
    const options = { cid: exchange.args[2] };
    const sends = action === 'copy' || action === 'push';
    const running = sends
      ? client[action](
          (async function* () {
            yield* chunks;
          })(),
          options,
        )
      : client[action](options);

    if (exchange.exitCode !== 0) expect((await failureOf(running)).code).toBe(REFUSALS[exchange.name]);
    else if (sends) expect((await running).size).toBe(exchange.plaintextHex.length / 2);
    else expect(hex(await running)).toBe(exchange.plaintextHex);
    expect(hex(connection.sent())).toBe(connection.expected);
  });

  async function replayingRelay() {
    const answered = (hello) =>
      vectors.exchanges.find((exchange) => hex(part(exchange, 0, 33, 32)) === hex(hello.mac));
    const dispatcher = await recordedRelay({
      maxWaitingPullers: 1,
      challenge: (_, hello) => part(answered(hello), 1, 1, 32),
    });
    const begin = (name, messages = named(name).messages) => {
      const connection = scripted(messages, 'server', size, { linger: true });
      dispatcher.accept(connection, '127.0.0.1');
      return connection;
    };
    const check = async (connection) => {
      await connection.closed;
      expect(hex(connection.sent())).toBe(connection.expected);
    };
    const accepted = async (name, messages?) => {
      const connection = begin(name, messages);
      await connection.untilWritten(66);
      return connection;
    };
    return { accepted, check, replay: (name) => check(begin(name)) };
  }

  const clips = vectors.exchanges
    .filter(({ messages }) => messages[0].hex.startsWith('06'))
    .map(({ name }) => name);
  const refusals = Object.keys(REFUSALS).filter((name) => !clips.includes(name));
  const streams = ['three chunks', 'with a content id', 'zero bytes'];

  test('as the relay: the cases below are all of the recording', () => {
    const covered = [...clips, ...refusals, ...streams.flatMap((name) => [`push ${name}`, `pull ${name}`])];
    expect(covered.sort()).toEqual(vectors.exchanges.map(({ name }) => name).sort());
  });

  test('as the relay: the clips, in their recorded order', async () => {
    const relay = await replayingRelay();
    for (const name of clips) {
      await relay.replay(name);
      if (name === 'move text') await relay.replay('paste, nothing stored');
    }
  });

  test.each(streams)('as the relay: push and pull %s', async (name) => {
    const relay = await replayingRelay();
    const puller = await relay.accepted(`pull ${name}`);
    await relay.replay(`push ${name}`);
    await relay.check(puller);
  });

  test('as the relay: the four refusals of a stream', async () => {
    const relay = await replayingRelay();
    await relay.replay('push, nobody pulling');
    await relay.accepted('pull three chunks');
    await relay.replay('pull, waiting list full');
    await relay.accepted('push three chunks', named('push three chunks').messages.slice(0, 4));
    await relay.replay('push, another push active');
    await relay.replay('pull, stream active');
  });
});
