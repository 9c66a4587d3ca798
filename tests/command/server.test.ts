import fs from 'node:fs';
import { expect, test } from 'vitest';
import { noise } from '../support/bytes.js';
import { rawSocket, tcpServer, testRelay } from '../support/relay.js';
import { fails, freePort, KEYS, machine, ok } from '../support/sandbox.js';

const host = () => machine({ SignSk: undefined, EncryptSk: undefined });

test('SIGUSR2 logs a status line, and SIGTERM stops the relay under a waiting puller', async () => {
  const relay = await host().serve();
  const user = machine({ Connect: relay.address });
  await ok(user.run(['copy'], 'top secret'));
  const pull = user.start(['pull']);
  await expect
    .poll(() => (relay.child.kill('SIGUSR2'), relay.read('stderr')))
    .toMatch(/status: 1 client, 0 unauthenticated; 1 clip in .* 1 waiting puller/);
  await (await rawSocket(relay.address)).resume().end('\x1b[2J\nGET / HTTP/1.1\r\n\r\n').gone;

  const { code, stdout, stderr } = await relay.kill('SIGTERM');
  expect([code, stdout]).toEqual([0, '']);
  expect(stderr).toMatch(/^(\d{4}-\d\d-\d\dT[\d:.]+Z [ -~]+\n)+$/);
  expect(stderr).toMatch(/stopped\n$/);
  for (const secret of ['top secret', ...Object.values(KEYS)]) expect(stderr).not.toContain(secret);
  await fails(pull.done, /was cut/);
});

test('a stream that is under way at SIGTERM is allowed to finish', async () => {
  const relay = await host().serve();
  const user = machine({ Connect: relay.address });
  const [pull, idle] = [user.start(['pull']), (await rawSocket(relay.address)).resume()];
  await expect.poll(() => (relay.child.kill('SIGUSR2'), relay.read('stderr'))).toMatch(/1 waiting puller/);
  const push = user.start(['push']);
  push.child.stdin.write('before ');
  await pull.until('stdout', /before/);
  relay.child.kill('SIGTERM');
  await idle.gone;
  push.child.stdin.end('after');
  expect([await ok(push.done), await ok(pull.done), await ok(relay.done)]).toEqual(['', 'before after', '']);
});

test('-maxlen is in MiB', async () => {
  const user = machine({ Connect: (await host().serve(['-maxlen', '1'])).address });
  await ok(user.run(['copy'], noise(1_040_000)));
  await fails(user.run(['copy'], noise(1_050_000)), /-maxlen/);
});

test('an address that is in use is named, with the key or flag that gave it', async () => {
  const { address } = await host().serve();
  const inUse = (source) => new RegExp(`cannot listen on ${address}: .*in use.* another in ${source}\\.`);
  await fails(host().run(['server', '-listen', address]), inUse('-listen'));
  await fails(host().run(['server', '-http', address]), inUse('-http'));
  await fails(machine({}).run(['ui', '-listen', address]), inUse('-listen'));
  for (const key of ['Listen', 'HttpListen', 'MetricsListen'])
    await fails(machine({ [key]: address }).run(['server']), inUse(key));
});

test('-init writes -http into the new file, and an invitation then shows the page', async () => {
  const user = machine();
  const [listen, http] = [`127.0.0.1:${await freePort()}`, `127.0.0.1:${await freePort()}`];
  await fails(
    user.run(['server', '-init', '-listen', listen, '-http', 'localhost']),
    /-http must be host:port/,
  );
  expect(fs.existsSync(user.file)).toBe(false);
  await user.serve(['-init', '-listen', listen, '-http', http]);
  expect(fs.readFileSync(user.file, 'utf8')).toContain(`HttpListen = "${http}"`);
  expect(await (await fetch(`http://${http}/`)).text()).toMatch(/<html/);
  await user.start(['invite']).until('stdout', new RegExp(`open http://${http}/#\\S+\\n.*[▀▄█]`, 's'));
});

test('a reload names the changed settings that need a restart, and no others', async () => {
  const owner = host();
  const relay = await owner.serve(['-timeout', '20']);
  const unheeded = { Timeout: 5, Connect: '127.0.0.1:2', MaxWaitingPullers: 100, Psk: KEYS.SignPk };
  owner.configure({ ...unheeded, MaxAge: 60, HttpListen: '127.0.0.1:0', TlsCert: 'a', TlsKey: 'b' });
  relay.child.kill('SIGHUP');
  await relay.until('stderr', /reloaded 1 key.*\n.*until a restart: .*\n/);
  const keys = /until a restart: (.*)/.exec(relay.read('stderr'))[1].split(', ');
  expect(keys.sort()).toEqual(['HttpListen', 'MaxAge', 'TlsCert', 'TlsKey']);
});

test('an invitation leads to PublicUrl, unless that is only the word of whoever is on the path', async () => {
  const relay = await testRelay({ publicUrl: 'https://relay.test/pk' });
  const proxy = await tcpServer((client) =>
    client.once('data', async () => {
      // The answer comes last: what the client sent before the pipe was laid would be lost.
      client.pipe(await rawSocket(relay.address)).pipe(client);
      client.write('HTTP/1.1 200 OK\r\n\r\n');
    }),
  );
  const invited = async (config) => {
    const inviter = relay.machine(config).start(['invite']);
    await inviter.until('stdout', /ten minutes/);
    return inviter.read('stdout') + inviter.read('stderr');
  };
  const leadsTo = (place) => new RegExp(`run:\\n\\n  pk join ${place} \\S+\\n.* open ${place}#`, 's');
  expect(await invited({})).toMatch(leadsTo('https://relay.test/pk/'));
  const unproven = await invited({ Proxy: `http://${proxy}` });
  expect(unproven).toMatch(/this connection cannot prove/);
  expect(unproven).not.toMatch(/(join|open) https:/);
  expect(await invited({ PublicUrl: 'https://own.test' })).toMatch(leadsTo('https://own.test/'));
});
