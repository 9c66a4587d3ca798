// A test ACME authority, and its name server, in a network namespace that has no way out.
import fs from 'node:fs';
import { expect } from 'vitest';
import { loopbackCertificate } from './certificates.js';
import { machine, ok } from './sandbox.js';

export const DIRECTORY = 'https://127.0.0.1:14000/dir';

/** Every name leads to 127.0.0.1 at first. `trusted` is a file of the authority's own certificate and its root. */
export async function pebble({ prefix }, { seconds = 90 * 86400 } = {}) {
  const { cert, key } = loopbackCertificate();
  const host = machine(undefined, { prefix });
  const settings = {
    listenAddress: '127.0.0.1:14000',
    managementListenAddress: '127.0.0.1:15000',
    certificate: cert,
    privateKey: key,
    httpPort: 80,
    tlsPort: 443,
    certificateValidityPeriod: seconds,
  };
  fs.writeFileSync(host.path('pebble.json'), JSON.stringify({ pebble: settings }));
  const unused = ['http01', 'https01', 'tlsalpn01', 'defaultIPv6'].map((name) => `-${name}=`);
  host.startCommand([
    'pebble-challtestsrv',
    '-dns01=127.0.0.1:8053',
    '-management=127.0.0.1:8055',
    ...unused,
  ]);
  const authority = host.startCommand(['pebble', '-config', 'pebble.json', '-dnsserver', '127.0.0.1:8053'], {
    env: { PEBBLE_VA_NOSLEEP: '1', PEBBLE_AUTHZREUSE: '0', PEBBLE_WFE_NONCEREJECT: '0' },
  });
  const setAddress = (ip) => host.sh(`curl -fsS -d '{"ip":"${ip}"}' http://127.0.0.1:8055/set-default-ipv4`);
  const root = () => host.sh(`curl -fsS --cacert ${cert} https://127.0.0.1:15000/roots/0`);
  // Each port opens in its own time, and a relay whose first try fails waits for minutes.
  await expect
    .poll(async () => (await ok(host.sh('ss -Hlntu'))).match(/(?<=127\.0\.0\.1:)\d+/g)?.sort())
    .toEqual(['14000', '15000', '8053', '8053', '8055']);
  await ok(setAddress('127.0.0.1'));
  const trusted = host.path('trusted.pem');
  fs.writeFileSync(trusted, fs.readFileSync(cert, 'utf8') + (await ok(root())));
  return {
    trusted,
    leadNamesTo: (ip) => ok(setAddress(ip)),
    count: (pattern) => authority.read('stdout').match(new RegExp(pattern, 'g'))?.length ?? 0,
  };
}
