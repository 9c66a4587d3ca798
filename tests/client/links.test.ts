// Links beside a relay or an outsider that cannot be trusted, and who may make them.
import fs from 'node:fs';
import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { copy } from '../../client/clips/copy.js';
import { withDialer } from '../../client/connection/dialer.js';
import { piecesOfBytes } from '../../client/content.js';
import { asMember } from '../../client/links/identity.js';
import { signingKey } from '../../crypto/primitives.js';
import { PkError } from '../../protocol/errors.js';
import { formatLink, pageBase, parseLink } from '../../protocol/links/address.js';
import { clipKeys, keysToUpload, linkKeys } from '../../protocol/sealing/link-keys.js';
import { UnfinishedUploads } from '../../server/links/unfinished-uploads.js';
import { clientContext } from '../../src/config/client.js';
import { relaySettings } from '../../src/config/relay.js';
import { createClient, join, receive, sendTo } from '../../src/index.js';
import { baseOfLinks } from '../../src/links/base.js';
import { event, failureOf, hex, MiB, noise, text } from '../support/bytes.js';
import { group, lastingRelay } from '../support/devices.js';
import { asHolder, at, channelOf, codeOf, filesUnder, uploaderTo } from '../support/links.js';
import { keys, middlebox, testRelay } from '../support/relay.js';
import { machine } from '../support/sandbox.js';

describe('a written link', () => {
  const address = fc.record({
    base: fc.constantFrom(
      'pk://example.org:8075/',
      'pk://[::1]:1/',
      'https://example.org/',
      'http://10.0.0.1:80/a%20b/pk/',
    ),
    id: fc.uint8Array({ minLength: 16, maxLength: 16 }),
    kind: fc.constantFrom('clip', 'password', 'request'),
    secret: fc.uint8Array({ minLength: 32, maxLength: 32 }),
  });
  const mangled = fc.constantFrom(
    (link) => ` <${link}>\r\n`,
    (link) => link.replace('#', '%23'),
    (link) => link.replace('#', '?utm_source=mail#'),
    (link) => link.replace(/\w+#\w+$/, (end) => end.toUpperCase()),
  );

  test('is read back, also as mail programs leave it', () => {
    fc.assert(
      fc.property(
        address,
        mangled,
        (given, mangle) => void expect(parseLink(mangle(formatLink(given)))).toEqual(given),
      ),
    );
  });

  test('that is damaged reads as another or fails with a typed error, which holds no secret', () => {
    const damage = fc.tuple(
      fc.nat(120),
      fc.nat(5),
      fc.string({ unit: fc.constantFrom(...'a7/#?@%< \\\n\u202e') }),
    );
    fc.assert(
      fc.property(address, damage, (given, [start, length, stray]) => {
        const link = formatLink(given);
        try {
          expect(parseLink(link.slice(0, start) + stray + link.slice(start + length)).base).toMatch(
            /^(?:pk|https?):\/\/[^\s#?]+\/$/,
          );
        } catch (error) {
          expect(error).toBeInstanceOf(PkError);
          expect(error.message).not.toContain(link.slice(-10, -2));
        }
      }),
    );
  });

  test.each(['ftp://a/', 'https://me@a/', 'https://a/?b', 'https://a/#b', 'javascript:1', 'a.org'])(
    'cannot start with %s',
    (url) => {
      expect(pageBase(url)).toBeUndefined();
    },
  );
});

test("the relay's PublicUrl is taken only if nobody on the path can have given it", async () => {
  const placeFor = async (config, isPinned = false) => {
    const warnings = [];
    const served = { url: 'https://pk.example.org/x', isPinned };
    return [
      await baseOfLinks(config)(served, { onWarning: (warning) => warnings.push(warning) }),
      warnings.length,
    ];
  };
  const taken = ['https://pk.example.org/x/', 0];
  expect(await placeFor({ connect: '192.0.2.1:8075' })).toEqual(['pk://192.0.2.1:8075/', 1]);
  expect(await placeFor({ connect: '192.0.2.1:8075' }, true)).toEqual(taken);
  for (const connect of ['pk.example.org', 'wss://192.0.2.1/'])
    expect(await placeFor({ connect })).toEqual(taken);
  expect(await placeFor({ connect: '192.0.2.1', publicUrl: 'https://own.example' })).toEqual([
    'https://own.example/',
    0,
  ]);
  const relay = await testRelay({ publicUrl: 'https://pk.example.org/x' });
  expect((await relay.client().send('a')).link).toMatch(
    /^https:\/\/pk\.example\.org\/x\/[a-z2-7]{26}#[a-z2-7]{53}$/,
  );
});

test('the wire, the store and the log hold no content, name or secret', async () => {
  const relay = await lastingRelay();
  const path = await middlebox(relay.address);
  const client = relay.client({ connect: path.address, deviceName: 'DEVICE-NAME' });
  const options = { name: 'FILE-NAME', password: 'THE-PASSWORD' };
  const [sent, request] = [await client.send('THE-CONTENT', options), await client.request()];
  const info = event();
  await receive(at(path.address, sent.link), { ...options, onClip: info.resolve });
  await sendTo(at(path.address, request.link), 'THE-CONTENT', options);
  await failureOf(receive(at(path.address, sent.link), { password: 'THE-PASSWORD-NOT' }));
  expect(await client.links()).toMatchObject([{ device: 'DEVICE-NAME' }, { name: 'FILE-NAME' }]);
  expect(JSON.stringify(await info)).not.toMatch(/DEVICE-NAME|THE-CONTENT/);

  const seen = Buffer.concat([
    ...path.seen.client,
    ...path.seen.relay,
    ...filesUnder(relay.dataDir).map((file) => fs.readFileSync(file)),
    Buffer.from(JSON.stringify(relay.log)),
  ]);
  const secrets = [sent, request].flatMap(({ link }) => [link.split('#')[1], parseLink(link).secret]);
  for (const secret of [
    'THE-CONTENT',
    'FILE-NAME',
    'DEVICE-NAME',
    'THE-PASSWORD',
    ...secrets,
    linkKeys(parseLink(sent.link), options.password).encryptSk,
  ])
    expect([seen.includes(secret), seen.includes(hex(secret))]).toEqual([false, false]);
  expect(seen.includes(hex(parseLink(sent.link).id))).toBe(true);
});

test("nobody can put another clip under a link, not even with its secret and the relay's help", async () => {
  const relay = await lastingRelay();
  const { link } = await relay.client().send('true');
  const address = parseLink(link);
  const signer = signingKey(noise(32));
  const forged = clipKeys(linkKeys(address).encryptSk, signer.publicKey, signer);
  const forge = () =>
    copy(
      asMember(clientContext({ ...keys, connect: relay.address }), address.id, forged),
      piecesOfBytes(Buffer.from('false')),
      {},
    );
  expect(await codeOf(forge())).toBe('unverified');

  await relay.restart(() => {
    const [record] = filesUnder(`${relay.dataDir}/records`);
    fs.writeFileSync(
      record,
      JSON.stringify({
        ...JSON.parse(fs.readFileSync(record, 'utf8')),
        signPk: hex(signer.publicKey),
        size: undefined,
        checksum: undefined,
      }),
    );
  });
  await forge();
  expect(await failureOf(receive(link))).toMatchObject({
    code: 'unverified',
    message: expect.stringContaining('another link'),
  });
});

test('an upload that nobody can open is deleted with a warning, and holds up no other', async () => {
  const relay = await testRelay();
  const request = await relay.client().request();
  const upload = async (alter, options?) =>
    (await uploaderTo(request.link, alter))(Buffer.from('x'), options);
  await sendTo(request.link, 'first');
  await upload((sound) => ({ ...sound, encryptSk: noise(32) }));
  await upload((sound) => ({ ...sound, nonce: new Uint8Array(32) }));
  await upload(undefined, { keep: 1, once: true, ttl: 0.001 });

  const warnings = [];
  const uploads = await relay
    .client()
    .receive(request.id, { onWarning: ({ message }) => warnings.push(message) });
  expect(await Promise.all(uploads.map(async (each) => text(await each.bytes())))).toEqual(['first', 'x']);
  expect(warnings).toEqual(Array(2).fill('an upload does not open, and is deleted'));
  await relay.until({ clips: 0 });
});

test("uploads that were cut give way, so they never hold more than the request's limit", async () => {
  const relay = await testRelay();
  const request = await relay.client().request({ maxBytes: 5 * MiB });
  for (let round = 0; round < 4; round++) {
    let isCut = false;
    const path = await middlebox(relay.address, (piece, { offset, cut }) => {
      isCut ||= offset > 3.5 * MiB;
      return isCut ? cut() : piece;
    });
    await failureOf(sendTo(at(path.address, request.link), noise(4 * MiB), { dataTimeout: 0.05 }));
    await relay.until({ clients: 0 });
    expect((await relay.status()).bytes).toBeGreaterThan(MiB);
    expect((await relay.status()).bytes).toBeLessThan(5.1 * MiB);
  }
  await relay.client().deleteLink(request.id);
  await relay.until({ bytes: 0 });
});

test('wrong links are rate-limited, without shutting out a right one, and a wrong proof locks no link that has no password', async () => {
  const relay = await testRelay();
  const { link } = await relay.client().send('kept', { once: true });
  const codes = [];
  for (let seed = 0; seed < 22; seed++)
    codes.push(await codeOf(receive(formatLink({ ...parseLink(link), secret: noise(32, seed) }))));
  expect(codes).toEqual([...Array(20).fill('link'), 'limit', 'limit']);
  for (let seed = 0; seed < 12; seed++)
    expect(await codeOf(asHolder(link, () => {}, noise(32, seed)))).toBe('password');
  expect(text(await receive(link))).toBe('kept');
});

test("a code of one kind, typed for the other, gives neither the group's keys nor the link", async () => {
  const relay = await testRelay();
  const [joined, received, { file }] = [event(), event(), machine()];
  const sending = relay
    .client()
    .send('x', { onCode: (code) => joined.resolve(codeOf(join(relay.address, code, { file }))) });
  const inviting = relay
    .client()
    .invite((code) => received.resolve(codeOf(receive({ address: relay.address, code }))));
  expect(await Promise.all([codeOf(sending), codeOf(inviting), joined, received])).toEqual(
    Array(4).fill('code'),
  );
  expect(fs.existsSync(file)).toBe(false);
});

describe('the right to links', () => {
  const outcomes = (client) =>
    Promise.all(
      [client.send('x'), client.links()].map((work) =>
        work.then(
          () => 'ok',
          ({ code }) => code,
        ),
      ),
    );

  test.each([
    [{ allow: 'read-write' }, ['denied', 'denied']],
    [{ allow: 'read-write', links: true }, ['ok', 'ok']],
    [{ allow: 'write', links: true }, ['ok', 'denied']],
    [{ allow: 'read', links: true }, ['denied', 'denied']],
    [{ allow: 'read-write', links: true, channels: ['default'] }, ['denied', 'denied']],
  ])('of an entry with %j is %j', async (entry, expected) => {
    const psk = noise(32);
    const relay = await testRelay({ access: [{ name: 'ci', psk, signPk: keys.signPk, ...entry }] });
    expect(await outcomes(relay.client({ psk }))).toEqual(expected);
  });

  test('is not a limited device’s', async () => {
    const { desk } = await group('laptop');
    await desk.client().rotate();
    for (const rights of [{ allow: 'read' }, { only: ['work'] }])
      expect(await outcomes((await desk.invite(Object.keys(rights)[0], rights)).library())).toEqual([
        'denied',
        'denied',
      ]);
  });

  test('is nobody’s under Links = false, from the reload on, and back again without it', async () => {
    const access = [{ name: 'ci', psk: noise(32), signPk: keys.signPk, allow: 'read-write', links: true }];
    const relay = await testRelay({ access });
    const [sent, request] = [await relay.client().send('x'), await relay.client().request()];
    const reload = (links) =>
      relay.reload(relaySettings({ ...keys, access, links, listen: '127.0.0.1:0' }).access);
    let reloading;
    const ended = await asHolder(sent.link, async (session) => {
      session.ping();
      await relay.until({ clients: 1 });
      reloading = reload(false);
      return codeOf(session.receive());
    });
    expect(ended).toBe('denied');
    await reloading;
    for (const psk of [keys.psk, access[0].psk])
      expect(await outcomes(relay.client({ psk }))).toEqual(['denied', 'denied']);
    expect(await Promise.all([receive(sent.link), sendTo(request.link, 'x')].map(codeOf))).toEqual([
      'denied',
      'denied',
    ]);
    await reload(true);
    expect(text(await receive(sent.link))).toBe('x');
  });

  test("gives the group no other use of a link's channel", async () => {
    const relay = await testRelay();
    const [sent, request] = [await relay.client().send('x'), await relay.client().request()];
    const asked = (message) =>
      withDialer(clientContext({ ...keys, connect: relay.address }), {}, async (dialer) => {
        const { session } = await dialer.connection();
        await session.send({ ...message, claim: 'ab'.repeat(16), head: noise(74) });
        return codeOf(session.receive());
      });
    for (const [{ link }, types] of [
      [sent, 'paste history watch clear push pull'],
      [request, 'paste copy clear push pull'],
    ])
      for (const type of types.split(' '))
        expect(await asked({ type, channel: channelOf(link) }), type).toBe('denied');
  });
});

test('a MaxAge that is no whole number of milliseconds still makes a link', async () => {
  const client = (await testRelay({ maxAge: 3600.0005 })).client();
  expect(text(await receive((await client.send('x')).link))).toBe('x');
});

test('the relay keeps nothing for a link whose last upload is over', () => {
  const [unfinishedUploads, upload] = [new UnfinishedUploads(), { bytes: 0 }];
  unfinishedUploads.add('link', 'name', upload);
  const held = unfinishedUploads.of('link');
  expect([
    unfinishedUploads.forget('link', 'name', { bytes: 0 }),
    unfinishedUploads.forget('link', 'name', upload),
  ]).toEqual([false, true]);
  expect(unfinishedUploads.of('link')).not.toBe(held);
  expect(unfinishedUploads.of('link')).not.toBe(unfinishedUploads.of('link'));
});

test('a link lasts 90 days or MaxAge at most, and a group has 100 requests open', async () => {
  const client = (await testRelay({ maxAge: 3600 })).client();
  expect(await codeOf(client.send('x', { ttl: 91 * 86400 }))).toBe('limit');
  const warning = event();
  expect((await client.send('x', { onWarning: warning.resolve })).expires).toBeLessThanOrEqual(
    Date.now() + 3_600_000,
  );
  expect((await warning).message).toContain('MaxAge');
  const results = await Promise.allSettled(Array.from({ length: 103 }, () => client.request()));
  expect(results.flatMap(({ reason }) => reason?.code ?? [])).toEqual(Array(3).fill('limit'));
  await client.deleteLink(results.find(({ value }) => value).value.id);
  expect(await client.request()).toMatchObject({ maxBytes: 1024 * MiB });
});

test('a link made over a WebSocket leads there', async () => {
  const relay = await testRelay({ httpListen: '127.0.0.1:0' });
  const client = createClient({ ...keys, connect: `ws://${relay.httpAddress}/pk/` });
  const [sent, request] = [await client.send('down'), await client.request()];
  expect(sent.link.split(sent.id)[0]).toBe(`http://${relay.httpAddress}/pk/`);
  await sendTo(request.link, await receive(sent.link));
  expect(text(await (await client.receive(request.link))[0].bytes())).toBe('down');
});

test('a request whose key is of small order is refused as a bad link', async () => {
  expect(await codeOf(keysToUpload(noise(16), new Uint8Array(32)))).toBe('link');
});

test('a link that is made again is told the ttl that holds', async () => {
  const context = clientContext({ ...keys, connect: (await testRelay()).address });
  const terms = { type: 'link', door: noise(32), gate: noise(32), note: noise(40), maxBytes: 1 };
  await withDialer(context, {}, async (dialer) => {
    const { session } = await dialer.connection();
    for (const ttl of [600_000, 900_000]) {
      await session.send({ ...terms, ttl });
      expect(await session.receive('linked')).toMatchObject({ ttl: 600_000 });
    }
  });
});
