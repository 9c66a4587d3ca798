// Debian's nginx, tinyproxy and microsocks, on loopback.
import { execFileSync } from 'node:child_process';
import fs from 'node:fs';
import { describe, expect, test } from 'vitest';
import { digest, MiB, noise } from '../support/bytes.js';
import { namespace } from '../support/network.js';
import { untilListening } from '../support/peers.js';
import { portOf, testRelay } from '../support/relay.js';
import { fails, freePort, machine, ok } from '../support/sandbox.js';

function certificate(host) {
  const [cert, key] = [host.path('cert.pem'), host.path('key.pem')];
  const subject = ['-subj', '/CN=localhost', '-addext', 'subjectAltName=DNS:localhost,DNS:relay.test'];
  execFileSync(
    'openssl',
    ['req', '-x509', '-newkey', 'ed25519', '-nodes', '-days', '2', '-out', cert, '-keyout', key, ...subject],
    { stdio: 'pipe' },
  );
  return { cert, key, env: { NODE_EXTRA_CA_CERTS: cert } };
}

async function carriesEverything(user) {
  await ok(user.run(['copy', '-channel', 'work'], noise(20 * MiB)));
  expect(digest((await user.run(['move', '-channel', 'work'])).bytes)).toBe(digest(noise(20 * MiB)));
  const [pulled] = await Promise.all([ok(user.run(['pull'])), ok(user.run(['push', '-wait'], 'live'))]);
  expect(pulled).toBe('live');
  const request = (await ok(user.run(['request']))).trim();
  await ok(user.sh(`echo by link | pk send | pk receive | pk send -to '${request}'`));
  expect(await ok(user.run(['receive', request]))).toBe('by link\n');
}

const PROXIES = {
  socks5: (host, port) =>
    host.startCommand(['microsocks', '-i', '127.0.0.1', '-p', `${port}`, '-u', 'me', '-P', 'hunter2']),
  http(host, port) {
    fs.writeFileSync(
      host.path('tinyproxy.conf'),
      `Port ${port}\nListen 127.0.0.1\nBasicAuth me hunter2\nLogLevel Connect\nMaxClients 10\nTimeout 60\n`,
    );
    return host.startCommand(['tinyproxy', '-d', '-c', host.path('tinyproxy.conf')]);
  },
};

test('wss through nginx, set up as docs/https.md says', async () => {
  const relay = await testRelay({ httpListen: '127.0.0.1:0' });
  const host = machine();
  const [{ cert, key, env }, port] = [certificate(host), await freePort()];
  const [, location] = /```nginx\n(.*?)```/s.exec(
    fs.readFileSync(new URL('../../docs/https.md', import.meta.url), 'utf8'),
  );
  const temporary = ['client_body', 'proxy', 'fastcgi', 'uwsgi', 'scgi']
    .map((kind) => `${kind}_temp_path ${host.home};`)
    .join(' ');
  fs.writeFileSync(
    host.path('nginx.conf'),
    `daemon off; master_process off; pid nginx.pid; events {}
     http { access_log off; ${temporary} server {
       listen 127.0.0.1:${port} ssl; ssl_certificate ${cert}; ssl_certificate_key ${key};
       ${location.replace('127.0.0.1:8076', relay.httpAddress)} } }`,
  );
  host.startCommand(['nginx', '-e', 'stderr', '-p', host.home, '-c', host.path('nginx.conf')]);
  await untilListening(port);

  const user = machine({ Connect: `wss://localhost:${port}/pk/` }, { env });
  await carriesEverything(user);
  await fails(
    user.run([], '', { env: { NODE_EXTRA_CA_CERTS: '' } }),
    /self-signed certificate.*NODE_EXTRA_CA_CERTS/,
  );
  await fails(user.run(['-connect', `wss://127.0.0.1:${port}/pk/`]), /does not match/);
  await relay.stop();
  await fails(user.run([]), /HTTP 502/);
});

test('a key of another type than the certificate’s is refused', async () => {
  const { cert, key } = certificate(machine());
  execFileSync('openssl', ['genpkey', '-algorithm', 'ed448', '-out', key]);
  await fails(
    machine({ HttpListen: '127.0.0.1:0', TlsCert: cert, TlsKey: key }).run(['server']),
    /the key is not the certificate's/,
  );
});

describe.each(Object.entries(PROXIES))('a %s proxy', (kind, start) => {
  test('carries TCP, and wss to the relay’s own TLS, and is named when it refuses', async () => {
    const host = machine();
    const [{ cert, key, env }, port] = [certificate(host), await freePort()];
    const relay = await testRelay({ httpListen: '127.0.0.1:0', tlsCert: cert, tlsKey: key });
    start(host, port);
    await untilListening(port);
    const Proxy = `${kind}://me:hunter2@127.0.0.1:${port}`;
    await carriesEverything(relay.machine({ Proxy, Connect: `localhost:${portOf(relay.address)}` }, { env }));
    await carriesEverything(
      machine({ Proxy, Connect: `wss://localhost:${portOf(relay.httpAddress)}` }, { env }),
    );

    const named = new RegExp(`through the proxy ${kind}://127.0.0.1:${port}`);
    expect(
      await fails(relay.machine({ Proxy: Proxy.replace('hunter2', 'hunter3') }).run([]), named),
    ).not.toContain('hunter');
    await fails(machine({ Proxy }).run([]), named);
  });

  test('from the environment resolves the relay’s name, which the client cannot', async () => {
    const { prefix } = namespace();
    const host = machine(undefined, { prefix: [...prefix, ...withHosts('127.0.0.1 relay.test')] });
    start(host, 1080);
    await machine({ Listen: '127.0.0.1:8075', HttpListen: '127.0.0.1:80' }, { prefix }).serve();
    const user = machine(
      { Connect: 'ws://relay.test' },
      { prefix, env: { ALL_PROXY: `${kind}://me:hunter2@127.0.0.1:1080` } },
    );
    await expect.poll(async () => (await user.run(['clear'])).stderr).toBe('');
    const link = (await ok(user.run(['send'], 'proxied')))
      .trim()
      .replace('http://relay.test', 'pk://relay.test:8075');
    expect(
      await ok(machine(undefined, { prefix, env: { ALL_PROXY: user.env.ALL_PROXY } }).run(['receive', link])),
    ).toBe('proxied');
    await carriesEverything(user);
    expect(
      await fails(
        user.run([], '', { env: { NO_PROXY: 'relay.test' } }),
        /cannot reach the relay at ws:\/\/relay.test/,
      ),
    ).not.toContain('proxy');
  });
});

/** Runs a command with an /etc/hosts of its own. It needs the mount namespace that `ip netns exec` makes. */
function withHosts(lines) {
  const file = machine().path('hosts');
  fs.writeFileSync(file, `${lines}\n`);
  return ['sh', '-ec', 'mount --bind "$0" /etc/hosts; exec "$@"', file];
}

test.each(['127.0.0.1', '[::1]'])(
  'a name with both address families reaches a relay that is only on %s',
  async (address) => {
    const { prefix } = namespace();
    await machine({ Listen: `${address}:8075` }, { prefix }).serve();
    await carriesEverything(
      machine(
        { Connect: 'both.test:8075' },
        { prefix: [...prefix, ...withHosts('::1 both.test\n127.0.0.1 both.test')] },
      ),
    );
  },
);
