// The packets and the file by which a relay is found. Nothing here opens a socket.
import fs from 'node:fs';
import path from 'node:path';
import { decode, encode } from 'dns-packet';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { isPrivate } from '../../io/address.js';
import {
  announcedPort,
  announcement,
  goodbye,
  MAX_PACKET,
  query,
  replyTo,
} from '../../io/discovery/records.js';
import { PkError } from '../../protocol/errors.js';
import { whereaboutsOf } from '../../src/config/whereabouts.js';
import { explain } from '../../src/terminal/advice.js';
import frozen from '../fixtures/discovery-v1.json';
import { temporaryFolder } from '../support/sandbox.js';

const { service } = frozen;
const packets = ['query', 'reply', 'announcement', 'goodbye'].map((name) => Buffer.from(frozen[name], 'hex'));
const asking = (name, type, answers = []) =>
  encode({ type: 'query', id: 7, questions: [{ name, type }], answers });

test('the packets are the frozen ones, and only a reply or an announcement names a port', () => {
  expect([query(), replyTo(query(), service), announcement(service), goodbye(service)]).toEqual(packets);
  expect(packets.map(announcedPort)).toEqual([undefined, 8075, 8075, undefined]);
});

test('a relay answers for its own names alone, and not what the asker knows', () => {
  expect(decode(replyTo(asking('PK-0123456789AB.local', 'A'), service)).id).toBe(7);
  const known = (ttl) => [
    { type: 'PTR', name: '_pk._tcp.local', ttl, data: `${service.name}._pk._tcp.local` },
  ];
  expect(replyTo(asking('_pk._tcp.local', 'PTR', known(30)), service)).toBeDefined();
  for (const packet of [
    asking('_pk._tcp.local', 'PTR', known(100)),
    asking('_ipp._tcp.local', 'PTR'),
    asking('desk.local', 'A'),
    announcement(service),
    Buffer.concat([query(), Buffer.alloc(MAX_PACKET)]),
  ])
    expect(replyTo(packet, service)).toBeUndefined();
});

test('no damaged packet throws, gives a port out of range, or draws a large reply', () => {
  const damaged = fc
    .tuple(
      fc.constantFrom(...packets),
      fc.array(fc.tuple(fc.nat(), fc.nat(255)), { maxLength: 6 }),
      fc.nat(400),
    )
    .map(([packet, changes, length]) => {
      const bytes = Buffer.from(packet);
      for (const [place, value] of changes) bytes[place % bytes.length] = value;
      return bytes.subarray(0, length);
    });
  fc.assert(
    fc.property(damaged, (bytes) => {
      expect(announcedPort(bytes) ?? 1).toSatisfy((port) => port > 0 && port < 65536);
      expect(replyTo(bytes, service)?.length ?? 0).toBeLessThan(400);
    }),
    { numRuns: 1000 },
  );
});

test('private addresses are told from others', () => {
  const local =
    '10.0.0.1 172.16.0.1 172.31.9.9 192.168.0.1 100.64.0.1 169.254.1.1 fd00::1 fe80::1 desk.local';
  const others =
    '127.0.0.1 172.32.0.1 100.128.0.1 192.169.0.1 10.0.0.1.example.org 2001:db8::1 fd.example.org';
  expect(`${local} ${others}`.split(' ').filter(isPrivate).join(' ')).toBe(local);
});

test('a remembered address counts only under Discover, for its own Connect, and if it is private', () => {
  const file = path.join(temporaryFolder(), 'pk.toml');
  const placeBy = (content, more = {}) => {
    fs.writeFileSync(`${file}.address`, content);
    return whereaboutsOf({ file, connect: '192.168.1.20:8075', discover: true, ...more }).endpoint.text;
  };
  expect(placeBy(frozen.addressFile)).toBe('192.168.1.30:8075');
  expect(placeBy(frozen.addressFile, { connect: '192.168.1.9' })).toBe('192.168.1.9:8075');
  for (const more of [{ discover: false }, { isConnectFixed: true }, { proxy: 'socks5://127.0.0.1:1' }])
    expect(placeBy(frozen.addressFile, more)).toBe('192.168.1.20:8075');
  const heading = frozen.addressFile.replace(/.*\n$/, '');
  fc.assert(
    fc.property(fc.oneof(fc.string(), fc.constantFrom('198.18.0.1:8075', '127.0.0.1:22')), (rest) => {
      expect(placeBy(heading + rest)).toBe('192.168.1.20:8075');
    }),
    { numRuns: 50 },
  );
});

test('only a private address in Connect is said to have changed, perhaps', () => {
  const silent = new PkError('timeout', 'the relay did not answer', { reason: 'no-answer' });
  const addresses = ['192.168.1.20:8075', 'http://10.0.0.2:8076/', '127.0.0.1', 'example.org', undefined];
  expect(addresses.filter((address) => /may have changed/.test(explain(silent, { address })))).toEqual(
    addresses.slice(0, 2),
  );
});
