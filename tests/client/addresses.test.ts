import fc from 'fast-check';
import { expect, test } from 'vitest';
import { parseEndpoint } from '../../client/node/endpoint.js';
import { formatAddress, parseAddress } from '../../io/address.js';
import { PkError } from '../../protocol/errors.js';
import { listenAddress } from '../../src/config/values.js';

const CODE = '7-maple-orbit-tiger';
const host = fc.oneof(fc.ipV4(), fc.ipV6(), fc.domain());
const port = fc.nat(65535);

test.each([
  ['relay.example.org', 'relay.example.org:8075'],
  [' 192.0.2.1\n', '192.0.2.1:8075'],
  ['9000', '127.0.0.1:9000'],
  [':9000', ':9000'],
  ['::1', '[::1]:8075'],
  ['[::1:80]', '[::1:80]:8075'],
  ['2001:db8::7', '[2001:db8::7]:8075'],
  ['fe80::1%eth0', '[fe80::1%eth0]:8075'],
  ['https://example.org', 'wss://example.org/'],
  ['HTTP://Example.org:8076/pk/', 'ws://example.org:8076/pk/'],
  [`https://example.org:443/pk/?a=b#${CODE}`, 'wss://example.org/pk/?a=b'],
  [`ws://[::1]:8076/#${CODE}`, 'ws://[::1]:8076/'],
])('to connect to %j is to connect to %s', (given, expected) => {
  expect(parseEndpoint(given, 'Connect').text).toBe(expected);
});

test.each([
  '',
  'host:',
  'host:65536',
  '65536',
  '::1:8075',
  'a b:80',
  'me@host',
  'tcp://host:80',
  'host/pk/',
  'https://',
  CODE,
])('%j is no address, or could be two', (given) => {
  expect(() => parseEndpoint(given, '-connect')).toThrow(/^-connect /);
});

test.each([
  ['9000', '0.0.0.0:9000'],
  ['localhost', 'localhost:8075'],
  ['::', '[::]:8075'],
])('to listen on %j is to listen on %s', (given, expected) => {
  expect(formatAddress(listenAddress(given, 'Listen'))).toBe(expected);
});

test('an address comes back as it was written, and with no defaults it must be whole', () => {
  fc.assert(
    fc.property(fc.oneof(host, fc.constant('')), port, (host, port) => {
      expect(parseAddress(formatAddress({ host, port }), 'HttpListen')).toEqual({ host, port });
      for (const part of [host, `${port}`])
        expect(() => parseAddress(part, 'HttpListen')).toThrow('HttpListen must be host:port');
    }),
  );
});

test('an IPv6 address and a port without brackets are never read as another address', () => {
  fc.assert(
    fc.property(fc.ipV6(), port, (host, port) => {
      expect(() => parseEndpoint(`${host}:${port}`, 'Connect')).toThrow(PkError);
    }),
  );
});

test('any spelling gives a text that needs no defaults, or an error, and neither shows the code', () => {
  const spelling = fc
    .tuple(
      fc.constantFrom('', '', 'http://', 'https://', 'WSS://', 'ws://', 'ftp://', ' '),
      fc.oneof(
        host,
        host.map((each) => `[${each}]`),
        fc.string({ unit: 'binary' }),
      ),
      fc.oneof(
        fc.constant(''),
        port.map((each) => `:${each}`),
      ),
      fc.constantFrom('', '', '/', '/pk/', '/?a'),
      fc.constantFrom('', `#${CODE}`),
    )
    .map((parts) => parts.join(''));
  fc.assert(
    fc.property(spelling, (given) => {
      let endpoint;
      try {
        endpoint = parseEndpoint(given, '-connect');
      } catch (error) {
        expect(error).toMatchObject({
          code: 'config',
          message: expect.stringMatching(/^-connect (?!.*maple)/),
        });
        return;
      }
      expect(JSON.stringify(endpoint)).not.toContain('maple');
      expect(endpoint.text).toMatch(/^wss?:\/\/[^#]+$|:\d+$/);
      expect(parseEndpoint(endpoint.text, 'Connect', {})).toEqual(endpoint);
    }),
    { numRuns: 1000 },
  );
});
