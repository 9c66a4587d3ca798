// The frozen vectors of the extended protocol: replayed by pk in both roles, and read by a second
// implementation that follows docs/protocol.md and shares no code with pk.
import { chacha20poly1305, xchacha20, xchacha20poly1305 } from '@noble/ciphers/chacha.js';
import * as ed25519 from '@noble/ed25519';
import { hmac } from '@noble/hashes/hmac.js';
import { sha256 } from '@noble/hashes/sha2.js';
import { describe, expect, test } from 'vitest';
import vectors from '../fixtures/extended-v1.json';
import { hex, text, unhex } from '../support/bytes.js';
import { perform, recordedClient, recordedRelay } from '../support/recording.js';
import { scripted } from '../support/scripted.js';

const { Psk, SignPk, EncryptSk } = Object.fromEntries(
  Object.entries(vectors.keys).map(([name, key]) => [name, unhex(key)]),
);
const join = (...parts) => Buffer.concat(parts.map((part) => Buffer.from(part)));
const integer = (value, size) => join(unhex(value.toString(16).padStart(2 * size, '0')).reverse());
const F = (...fields) => join(...fields.flatMap((field) => [integer(Buffer.from(field).length, 4), field]));
const derive = (key, ...fields) => hmac(sha256, key, F(...fields));

function readFrames(side, h1, bytes) {
  const key = derive(Psk, `pk/1 session ${side}`, h1, 'X', [1]);
  const said = { messages: [], body: join() };
  for (let count = 0; bytes.length > 0; count++) {
    const [end, payload] = [6 + bytes.readUInt16LE(), bytes.readUInt32LE(2)];
    const cipher = chacha20poly1305(key, join(integer(0, 4), integer(count, 8)), bytes.subarray(0, 6));
    const message = JSON.parse(text(cipher.decrypt(bytes.subarray(6, end))));
    if (message.type !== 'data') said.messages.push(message);
    said.body = join(said.body, bytes.subarray(end, end + payload));
    bytes = bytes.subarray(end + payload);
  }
  return said;
}

describe.each([
  ['whole', Infinity],
  ['a byte at a time', 1],
])('%s', (_, size) => {
  test.each(vectors.exchanges)('as the client: $name', async (exchange) => {
    const connection = scripted(exchange.messages, 'client', size, { linger: true });
    const result = await perform(recordedClient(exchange.seed, connection), exchange);
    expect({ result }).toMatchObject({ result: exchange.result });
    expect(hex(connection.sent())).toBe(connection.expected);
  });

  test('as the relay: every exchange, in order', async () => {
    const relay = await recordedRelay();
    // A relay may cut a body into frames as it likes, so what counts is what the frames say.
    const said = (bytes) => readFrames('relay', bytes.subarray(33, 65), bytes.subarray(65));
    const measure = (bytes) => Math.min(bytes.length, 65) + said(bytes).messages.length;
    const connections = [];
    for (const { call, messages } of vectors.exchanges) {
      const connection = scripted(messages, 'server', size, { measure });
      connections.push(connection);
      relay.accept(connection, '127.0.0.1');
      await (call === 'pull' ? connection.untilWritten(66) : connection.closed);
    }

    for (const connection of connections) {
      const [sent, expected] = [connection.sent(), unhex(connection.expected)];
      expect(hex(sent.subarray(0, 65))).toBe(hex(expected.subarray(0, 65)));
      expect(said(sent)).toEqual(said(expected));
    }
  });
});

describe('a second implementation', () => {
  const verifies = (signature, ...fields) =>
    ed25519.verifyAsync(signature, sha256(F(...fields)).subarray(0, 31), SignPk);

  function read(name) {
    const { messages } = vectors.exchanges.find((exchange) => exchange.name === name);
    const [client, relay] = ['client', 'server'].map((side) =>
      unhex(
        messages
          .filter(({ from }) => from === side)
          .map(({ hex }) => hex)
          .join(''),
      ),
    );
    const [h0, r2, h1] = [client.subarray(33, 65), relay.subarray(1, 33), relay.subarray(33, 65)];
    expect(hex(r2.subarray(16))).toBe(hex(derive(Psk, 'pk/1 mark', r2.subarray(0, 16), h0).subarray(0, 16)));
    expect([...client.subarray(65, 67)]).toEqual([0x58, 1]);

    const said = [readFrames('client', h1, client.subarray(67)), readFrames('relay', h1, relay.subarray(65))];
    const byType = Object.fromEntries(
      said.flatMap(({ messages }) => messages).map((message) => [message.type, message]),
    );
    return { ...byType, body: said[0].body };
  }

  async function openManifest(signed, binding, cid) {
    const sealed = signed.subarray(0, -64);
    expect(await verifies(signed.subarray(-64), 'pk/1 manifest', binding, sealed)).toBe(true);
    const json = xchacha20poly1305(
      derive(EncryptSk, 'pk/1 manifest key', binding, cid),
      sealed.subarray(0, 24),
    ).decrypt(sealed.subarray(24));
    expect(json.length).toBe(512);
    return JSON.parse(text(json));
  }

  async function openChunks(header, body, cid) {
    const streamKey = derive(EncryptSk, 'pk/1 content', header, cid);
    const opened = { streamKey, content: '' };
    for (let index = 0; body.length > 0; index++) {
      const end = 5 + body.readUInt32LE();
      opened.signature = body.subarray(end, end + 64);
      const ciphertext = body.subarray(5, end);
      expect(
        await verifies(
          opened.signature,
          'pk/1 chunk',
          sha256(header),
          integer(index, 8),
          [body[4]],
          sha256(ciphertext),
        ),
      ).toBe(true);
      opened.content += text(
        xchacha20(derive(streamKey, 'pk/1 chunk key'), join(integer(0, 16), integer(index, 8)), ciphertext),
      );
      body = body.subarray(end + 64);
    }
    return opened;
  }

  test('reads a named clip', async () => {
    const { copy, commit, body } = read('copy to a named channel');
    const header = unhex(copy.head);
    expect(copy.channel).toBe(hex(derive(EncryptSk, 'pk/1 channel', 'notés')));
    expect(copy.head).toBe(`0101744c126975b06d61${copy.channel}${'0a'.repeat(32)}`);
    expect(await openManifest(unhex(commit.manifest), sha256(header), '')).toMatchObject({
      channel: 'notés',
      size: 6,
      name: 'a.txt',
    });
    expect((await openChunks(header, body, '')).content).toBe('héllo');
  });

  test('reads the manifest of a blob', async () => {
    const { copy, commit } = read('copy to the default channel');
    expect(await openManifest(unhex(commit.manifest), unhex(copy.head), '')).toMatchObject({
      channel: '',
      once: true,
      expires: vectors.recordedAt + 60_000,
    });
  });

  test('reads a named stream, and checks its receipt', async () => {
    const { stream, receipt, body } = read('push on a named channel');
    expect(await openManifest(unhex(stream.manifest), sha256(unhex(stream.head)), 'v42')).toMatchObject({
      channel: 'notés',
    });
    const { content, streamKey, signature } = await openChunks(unhex(stream.head), body, 'v42');
    expect(content).toBe('live');
    expect(receipt.mac).toBe(
      hex(derive(derive(streamKey, 'pk/1 receipt key'), 'pk/1 receipt', signature, unhex(receipt.nonce))),
    );
  });
});
