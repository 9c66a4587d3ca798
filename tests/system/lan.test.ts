// Finding the relay on a network, and again when it moves. All multicast stays in the test's namespaces.
import fs from 'node:fs';
import path from 'node:path';
import { expect, test } from 'vitest';
import { nodeBinary } from '../../scripts/package/node-binary.js';
import frozen from '../fixtures/discovery-v1.json';
import { inviting, lan, pair, signalAllIn } from '../support/lan.js';
import { fails, ok, ROOT } from '../support/sandbox.js';

const text = (file) => fs.readFileSync(file, 'utf8');
const remembered = (user) => text(`${user.file}.address`).trim().split('\n').pop();
const onTerminal = (user, line) => user.startCommand(['script', '-qec', line, '/dev/null']);

/** A desk with the relay at .20, which holds "hello", and a laptop that has joined it. */
async function home(before?) {
  const network = lan();
  const desk = await network.host('desk', 20, before);
  const laptop = await network.host('laptop', 21, before);
  await pair(desk, laptop);
  await ok(desk.run(['copy'], 'hello'));
  return { network, desk, laptop };
}

/** Counts the multicast DNS packets that a machine sends from now on. */
function countQueries({ space }) {
  space.sh(`nft 'add table ip count; add chain ip count out { type filter hook output priority 0; }'
    nft 'add rule ip count out udp dport 5353 counter'`);
  return () => Number(/packets (\d+)/.exec(space.sh('nft list table ip count'))[1]);
}

const dropIncoming = ({ space }, rule) =>
  space.sh(`nft 'add table ip wall; add chain ip wall in { type filter hook input priority 0; }'
    nft 'add rule ip wall in ${rule} drop'`);

test('two commands set up a group, which outlasts a new address, and only the first run after it looks', async () => {
  const { desk, laptop } = await home();
  expect(text(desk.file)).toMatch(
    /^HttpListen += "0.0.0.0:8076"\nDirect += true\nDiscover += true\nKeep += 20$/m,
  );
  const written = text(laptop.file);
  expect(written).toMatch(/^Connect += "192.168.1.20:8075"\nDirect += true\nDiscover += true$/m);
  const queries = countQueries(laptop);
  const loaded = `process.on('exit', () => console.error(Object.keys(require.cache).join(), process.moduleLoadList.join()))`;
  fs.writeFileSync(laptop.path('loaded.cjs'), loaded);
  async function pastesWithoutLooking() {
    const before = queries();
    const { stdout, stderr } = await laptop.run(['paste'], '', { env: { NODE_OPTIONS: '-r ./loaded.cjs' } });
    expect([stdout, queries() - before]).toEqual(['hello', 0]);
    expect(stderr).toMatch(/pk\.cjs/);
    expect(stderr).not.toMatch(/parts/);
  }
  await pastesWithoutLooking();

  desk.moveTo(30);
  expect(await ok(laptop.run(['paste']))).toBe('hello');
  expect(queries()).toBeGreaterThan(0);
  expect([text(`${laptop.file}.address`), text(laptop.file)]).toEqual([frozen.addressFile, written]);
  await pastesWithoutLooking();

  // What the laptop hands on has the new address, and says how far it reaches.
  const sending = await ok(onTerminal(laptop, 'echo x | pk send').done);
  expect(sending).toMatch(/works only on this network.*http:\/\/192\.168\.1\.30:8076\//s);
  expect((await inviting(laptop)).read('stdout')).toMatch(
    /pk join \d+-\S+\n.*pk join 192\.168\.1\.30:8075 .*works only on this network/s,
  );
  expect(await ok(laptop.run(['status']))).toMatch(/connection +192\.168\.1\.30:8075/);
  // An address that the user gives is the only one tried.
  await fails(laptop.run(['paste', '-connect', '192.168.1.30:9']), /refused\. Check .* -connect names it/);

  desk.moveTo(20);
  expect(await ok(laptop.run(['paste']))).toBe('hello');
  expect(fs.existsSync(`${laptop.file}.address`)).toBe(false);

  expect(await ok(desk.run(['service', 'server', '-uninstall']))).toMatch(/Stopped the relay/);
  await fails(laptop.run(['paste']), /refused\. No other relay answers.*address may have changed/);
});

test('the first invitation asks, and a no, a Ctrl-D or no terminal changes nothing', async () => {
  const desk = await lan().host('desk', 20);
  await fails(desk.run(['invite']), /no configuration.*Run `pk invite` in a terminal/);
  for (const answer of ['n\n', '\x04']) {
    const asking = onTerminal(desk, 'pk invite');
    await asking.until('stdout', /\[Y\/n\] /);
    asking.child.stdin.write(answer);
    expect(await asking.done).toMatchObject({
      code: 1,
      stdout: expect.stringMatching(/nothing was changed/),
    });
  }
  expect(fs.readdirSync(desk.home)).toEqual(['.bin']);

  // A second group on the machine gets other ports, and is stopped alone.
  await inviting(desk);
  const second = (await inviting(desk, '-config', 'work.toml')).read('stdout');
  expect(second).toMatch(/port 8077, and its page on 8078/);
  await ok(desk.sh(/To stop it: (.*)/.exec(second)[1]));
  expect(
    desk.space
      .sh('ss -Hltn')
      .match(/:80\d\d/g)
      .sort(),
  ).toEqual([':8075', ':8076']);
});

test('a watch follows the relay to a new address, and through its machine’s sleep', async () => {
  const { desk, laptop } = await home();
  // The poll ends before the 45 s of silence would, so only the announcement can end the old connection in time.
  const watching = laptop.start(['watch']);
  const arrives = async (word) => {
    await ok(desk.run(['copy'], `${word}\n`));
    await expect.poll(() => watching.read('stdout'), { timeout: 30_000 }).toContain(word);
  };
  await expect.poll(() => laptop.space.sh('ss -Huan')).toMatch(/:5353/);
  await arrives('first');
  desk.moveTo(30);
  await arrives('moved');

  signalAllIn(desk.space, 'SIGSTOP');
  desk.space.sh('ip link set eth0 down');
  await fails(laptop.run(['paste', '-timeout', '2']), /No other relay answers.*its machine is awake/);
  desk.moveTo(40);
  desk.space.sh('ip link set eth0 up');
  signalAllIn(desk.space, 'SIGCONT');
  await arrives('awake');
  expect([watching.read('stdout'), remembered(laptop)]).toEqual([
    'first\nmoved\nawake\n',
    '192.168.1.40:8075',
  ]);
});

test('the page of pk ui gets through again once the relay has moved', async () => {
  const { desk, laptop } = await home();
  const ui = laptop.start(['ui', '-timeout', '2']);
  await ui.until('stdout', /#token=/);
  // As the page does: it takes the keys, and then opens the bridge until that works.
  const page = laptop.startCommand([
    process.execPath,
    '-e',
    `(async () => {
    const { origin, hash } = new URL(process.argv[1]);
    const headers = { origin, 'x-pk-token': hash.slice(7) };
    const { bridge } = await (await fetch(origin + '/keys', { method: 'POST', headers })).json();
    console.log('ready');
    await new Promise((resolve) => process.stdin.once('data', resolve));
    const open = (tries) => new (require(${JSON.stringify(path.join(ROOT, 'node_modules/ws'))}))(origin + '/?' + bridge, { origin })
      .on('open', () => process.exit(0)).on('error', () => (tries ? open(tries - 1) : process.exit(1)));
    open(5);
  })()`,
    /http\S+/.exec(ui.read('stdout'))[0],
  ]);
  await page.until('stdout', /ready/);
  desk.moveTo(30);
  page.child.stdin.write('go');
  await ok(page.done);
  expect(remembered(laptop)).toBe('192.168.1.30:8075');
});

test('with two groups on one network, a code finds its own relay, and so does a device when they swap addresses', async () => {
  const { network, desk, laptop } = await home();
  const [other, guest] = [await network.host('other', 50), await network.host('guest', 51)];
  await pair(other, guest);
  await ok(other.run(['copy'], 'theirs'));
  other.moveTo(20);
  desk.moveTo(50);
  for (const { space } of [laptop, guest]) space.sh('ip neighbour flush all');
  expect([await ok(laptop.run(['paste'])), await ok(guest.run(['paste']))]).toEqual(['hello', 'theirs']);

  const stranger = await network.host('stranger', 60);
  await fails(
    stranger.run(['join', '1000-maple-orbit-tiger']),
    /no invitation has that number, at any relay/,
  );
  const sending = onTerminal(desk, 'echo by code | pk send -code');
  await sending.until('stdout', /pk receive 192/);
  const [, line] = /leave out the address: (.*?)\r/.exec(sending.read('stdout'));
  expect(await ok(stranger.sh(line))).toBe('by code\n');
});

test('a false relay that has the Psk gets no clip, and does not hide the true one', async () => {
  const { network, desk, laptop } = await home();
  const thief = await network.host('thief', 66);
  fs.copyFileSync(desk.file, thief.file);
  await thief.serve();
  desk.space.sh('ip link set eth0 down');
  await fails(
    laptop.run(['copy', '-timeout', '3'], 'secret'),
    /1 other relay on this network did not prove to be this group's/,
  );
  expect(fs.existsSync(`${laptop.file}.address`)).toBe(false);

  desk.moveTo(30);
  desk.space.sh('ip link set eth0 up');
  await expect.poll(async () => (await laptop.run(['copy'], 'secret')).code).toBe(0);
  expect(remembered(laptop)).toBe('192.168.1.30:8075');

  // Nor is it believed at the address that was remembered.
  desk.moveTo(31);
  thief.moveTo(30);
  laptop.space.sh('ip neighbour flush all');
  await ok(laptop.run(['copy'], 'another secret'));
  expect([await ok(desk.run(['paste'])), remembered(laptop)]).toEqual([
    'another secret',
    '192.168.1.31:8075',
  ]);
  await fails(thief.run(['paste']), /empty/);
});

test('a device that missed a change of keys and a move catches up, and a revoked one is told so', async () => {
  const { desk, laptop } = await home();
  await ok(desk.sh('pk rotate -yes && echo rotated | pk copy'));
  desk.moveTo(30);
  expect(await ok(laptop.run(['paste']))).toBe('rotated\n');
  await ok(desk.run(['revoke', 'laptop', '-yes']));
  desk.moveTo(31);
  await fails(laptop.run(['paste', '-timeout', '3']), /this device was revoked by desk/);
});

test('a machine that announces junk, and claims every number, stops neither a join nor a search', async () => {
  const network = lan();
  const [desk, laptop, noisy] = [
    await network.host('desk', 20),
    await network.host('laptop', 21),
    await network.host('noisy', 66),
  ];
  const mock = noisy.startCommand([process.execPath, path.join(ROOT, 'tests/support/noisy-responder.cjs')]);
  await mock.until('stdout', /ready/);
  const { code } = await inviting(desk);
  // The true relay answers only to the later queries.
  dropIncoming(desk, 'udp dport 5353 udp sport != 5353');
  await ok(laptop.run(['join', code]));
  expect(new Set(mock.read('stdout').match(/dialled \d+/g)).size).toBe(4);
  desk.moveTo(30);
  expect(await ok(laptop.sh('echo hello | pk copy && pk paste'))).toBe('hello\n');
});

test('with multicast blocked, the errors lead to the address, and following their advice works', async () => {
  const network = lan();
  const [desk, laptop] = [await network.host('desk', 20), await network.host('laptop', 21)];
  for (const each of [desk, laptop]) dropIncoming(each, 'ip daddr 224.0.0.0/4 fib saddr type != local');
  const { code, read } = await inviting(desk);
  await fails(laptop.run(['join', code]), /no relay answers.*code is still good.*pk join ADDR CODE/);
  await ok(laptop.sh(/pk join 192.*/.exec(read('stdout'))[0]));

  desk.moveTo(30);
  await fails(laptop.run(['paste', '-timeout', '2']), /may have changed: look it up .* Connect/);
  fs.writeFileSync(laptop.file, text(laptop.file).replace('192.168.1.20', '192.168.1.30'));
  expect(await ok(laptop.sh('echo hello | pk copy && pk paste'))).toBe('hello\n');
});

test('without Discover nothing is sent or looked for, and the failure says that the address may have changed', async () => {
  const network = lan();
  const [desk, laptop] = [await network.host('desk', 20), await network.host('laptop', 21)];
  const counts = [desk, laptop].map(countQueries);
  await ok(desk.run(['init', '-password'], 'a long password of many words\n'));
  await desk.serve();
  const { code, read } = await inviting(desk);
  expect(read('stdout')).toMatch(/^On the other machine, run:\n\n {2}pk join 192/);
  await ok(laptop.run(['join', '192.168.1.20', code]));
  await fails(laptop.run(['join', code, '-force']), /without Discover = true, so no relay is looked for/);
  desk.moveTo(30);
  await fails(
    laptop.run(['paste', '-timeout', '2']),
    /(?:within 2 s|host)\. Check .* Its address may have changed/,
  );
  expect(counts.map((count) => count())).toEqual([0, 0]);
});

test('a relay on loopback announces nothing, and a firewall that drops direct replies does not hide one', async () => {
  const { network, desk, laptop } = await home();
  const quiet = await network.host('quiet', 50);
  const sent = countQueries(quiet);
  await quiet.serve(['-init', '-listen', '127.0.0.1:8075']);
  await inviting(quiet);
  expect([sent(), quiet.space.sh('ss -Huan')]).toEqual([0, '']);

  dropIncoming(laptop, 'ip protocol udp ip daddr != 224.0.0.251');
  desk.moveTo(30);
  expect(await ok(laptop.run(['paste']))).toBe('hello');
});

test('container bridges and VPNs, listed first and holding the default route, do not hide the network', async () => {
  const { desk, laptop } = await home(`
    adapter() { ip link add $1 type veth peer name peer$3; ip address add $2 dev $1; ip link set $1 up; ip link set peer$3 up; }
    adapter docker0 172.17.0.1/16 a; adapter wg0 10.8.0.2/24 b; adapter tailscale0 100.64.0.7/32 c
    for n in $(seq 24); do adapter br-$n 172.20.$n.1/24 $n; done
    ip route add default dev wg0`);
  expect(text(laptop.file)).toContain('192.168.1.20:8075');
  desk.moveTo(30);
  expect([await ok(laptop.run(['paste'])), remembered(laptop)]).toEqual(['hello', '192.168.1.30:8075']);
});

/** avahi and a system bus, which only the programs that this starts can see. */
async function avahi(user) {
  fs.writeFileSync(user.path('avahi.conf'), '[server]\nuse-ipv6=no\n[publish]\npublish-workstation=yes\n');
  const bus = `unix:path=${user.path('bus')}`;
  const daemon = user.startCommand(
    [
      'unshare',
      '--mount',
      'sh',
      '-ec',
      `mount -t tmpfs none /run
      dbus-daemon --session --address=${bus} --fork
      exec avahi-daemon --no-drop-root --no-chroot --no-rlimits -f avahi.conf`,
    ],
    { env: { DBUS_SYSTEM_BUS_ADDRESS: bus, PATH: `${process.env.PATH}:/usr/sbin` } },
  );
  await daemon.until('stderr', /Server startup complete/);
  return { daemon, ask: async (line) => (await user.sh(`DBUS_SYSTEM_BUS_ADDRESS=${bus} ${line}`)).stdout };
}

test('beside avahi on both machines, pk works, avahi works, and it sees the relay come, move and go', async () => {
  const network = lan();
  const [desk, laptop] = [await network.host('desk', 20), await network.host('laptop', 21)];
  const [there, here] = await Promise.all([desk, laptop].map(avahi));
  await pair(desk, laptop);
  const browse = () => here.ask('avahi-browse --resolve --parsable --terminate _pk._tcp');
  await expect
    .poll(browse)
    .toMatch(/;(pk-[\da-f]{12});_pk\._tcp;local;\1\.local;192\.168\.1\.20;8075;"txtvers=1"/);
  desk.moveTo(30);
  expect(await ok(laptop.sh('echo hello | pk copy && pk paste'))).toBe('hello\n');
  await expect.poll(browse).toMatch(/192\.168\.1\.30;8075/);
  await expect.poll(() => here.ask('avahi-resolve -4 --name desk.local')).toMatch(/192\.168\.1\.30/);
  await ok(desk.run(['service', 'server', '-uninstall']));
  await expect.poll(browse).toBe('');
  expect(there.daemon.read('stderr')).not.toMatch(/conflict|invalid/i);
});

test(
  'under Wine, a Windows machine joins by a code and follows, and sets up a relay that is found',
  { timeout: 300_000 },
  async () => {
    const network = lan();
    const [desk, pc, guest] = [
      await network.host('desk', 20),
      await network.host('pc', 21),
      await network.host('guest', 22),
    ];
    // Wine's server makes the sockets, so it too must start in the namespace.
    const env = `export WINEPREFIX=$HOME/wine WINEDEBUG=-all WINEDLLOVERRIDES=mscoree,mshtml=;`;
    const quietly = '</dev/null >/dev/null 2>&1';
    await ok(pc.sh(`${env} mkdir wine; (wineserver -p && wineboot -i && wine winecfg -v win10) ${quietly}`));
    // Wine cannot use the pipes of Unix as standard streams.
    const windows = (words, out = 'out') =>
      pc.sh(
        `${env} wine '${nodeBinary('win-x64').binary}' 'Z:${ROOT}/dist/pk.cjs' ${words} </dev/null >${out} 2>&1; s=$?; cat ${out}; cat ${out} >&2; exit $s`,
      );

    await ok(windows(`join ${(await inviting(desk)).code} -config joined.toml`));
    await ok(desk.run(['copy'], 'hello'));
    desk.moveTo(30);
    expect(await ok(windows('paste -config joined.toml'))).toBe('hello');

    fs.writeFileSync(pc.path('invitation'), '');
    const inviter = windows('invite -yes', 'invitation');
    await expect.poll(() => text(pc.path('invitation')), { timeout: 120_000 }).toMatch(/ten minutes|pk: /);
    expect(text(pc.path('invitation'))).toMatch(/runs as a service, and starts when you log in/);
    await ok(guest.sh(/pk join \d+-\S+/.exec(text(pc.path('invitation')))[0]));
    await ok(inviter);
    pc.moveTo(31);
    expect(await ok(guest.sh('echo there | pk copy && pk paste'))).toBe('there\n');
    expect(await ok(windows('service server -uninstall'))).toMatch(/Stopped pk server/);
  },
);
