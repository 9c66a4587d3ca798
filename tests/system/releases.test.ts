// Today's pk beside each released one: on the wire, on one store, and under a program that uses the library.
import fs from 'node:fs';
import path from 'node:path';
import { describe, expect, test } from 'vitest';
import { relaySettings } from '../../src/config/relay.js';
import { parseConfig } from '../../src/index.js';
import { desk } from '../desktop/desk.js';
import { digest, MiB, noise, text } from '../support/bytes.js';
import { group } from '../support/devices.js';
import { natsNodes } from '../support/nats.js';
import { keys, testRelay } from '../support/relay.js';
import { testDevicesBeside } from '../support/release-devices.js';
import { builtRelease, RELEASES, runIn } from '../support/releases.js';
import { fails, freePort, machine, ok, PK, ROOT, temporaryFolder } from '../support/sandbox.js';

const today = { name: 'today', program: PK };
const CHANNELS = ['', 'work'];
/** More than a spool holds in memory, and no whole number of chunks. */
const LARGE = noise(5 * MiB + 7);
const TSC = path.join(ROOT, 'node_modules/.bin/tsc');

const relayOf = ({ program }, config = {}) =>
  machine({ SignSk: undefined, EncryptSk: undefined, ...config }, { program }).serve();

/** A machine that runs `version`, with short ways to use a channel. */
function clientOf(version, relay) {
  const user = machine({ Connect: relay.address, DeviceName: version.name }, { program: version.program });
  const on = (channel, line, input?) => user.run([...line.split(' '), '-channel', channel], input);
  return { ...user, version, relay, on };
}

const reports = (stdout) =>
  stdout
    .split('\n')
    .filter(Boolean)
    .map((line) => JSON.parse(line));

async function gives(running, content) {
  await ok(running);
  expect(digest((await running).bytes)).toBe(digest(content));
}

/** All that a restore must keep. */
function contentsOf(folder) {
  return fs
    .readdirSync(folder, { recursive: true })
    .sort()
    .map((name) => {
      const entry = path.join(folder, name);
      const stats = fs.lstatSync(entry);
      if (stats.isSymbolicLink()) return [name, fs.readlinkSync(entry)];
      return [name, stats.mode, stats.isFile() && [stats.mtimeMs, digest(fs.readFileSync(entry))]];
    });
}

/** The modes are the owner's alone, so that no umask changes them. */
function makeTree(folder) {
  fs.mkdirSync(path.join(folder, 'deep/empty'), { recursive: true, mode: 0o700 });
  for (const [name, content, mode] of [
    ['café 日本.txt', 'text', 0o600],
    ['run.sh', '#!/bin/sh\n', 0o700],
    ['deep/large.bin', LARGE, 0o400],
    [`deep/${'long'.repeat(40)}`, '', 0o600],
  ]) {
    fs.writeFileSync(path.join(folder, name), content, { mode });
    fs.utimesSync(path.join(folder, name), 1_700_000_000, 1_700_000_000);
  }
  fs.symlinkSync('../run.sh', path.join(folder, 'deep/link'));
}

/** What two machines can do together. */
const EXCHANGES = {
  async clips(sender, receiver, channel) {
    await ok(sender.on(channel, 'copy -keep 3', 'small'));
    await ok(sender.on(channel, 'copy', LARGE));
    await gives(receiver.on(channel, 'paste'), LARGE);
    await gives(receiver.on(channel, 'paste -item 2'), 'small');
    const device = sender.version.name;
    expect(reports(await ok(receiver.on(channel, 'history -json')))).toMatchObject([
      { item: 1, size: LARGE.length, channel, device },
      { item: 2, size: 5, preview: 'small' },
    ]);
    const listed = reports(await ok(receiver.run(['list', '-json'])));
    expect(listed.find((each) => each.channel === channel)).toMatchObject({
      clips: 2,
      keep: 3,
      newest: { device },
    });

    await gives(receiver.on(channel, 'move'), LARGE);
    await fails(sender.on(channel, 'paste'), /empty/);
    await ok(sender.on(channel, 'copy -once', 'secret'));
    await gives(receiver.on(channel, 'paste'), 'secret');
    await fails(sender.on(channel, 'paste'), /empty/);
    await ok(receiver.on(channel, 'clear'));
    expect(await ok(sender.on(channel, 'history -json'))).toBe('');
  },

  async 'files and folders'(sender, receiver, channel) {
    const [source, target] = [temporaryFolder(), temporaryFolder()];
    makeTree(path.join(source, 'tree'));
    fs.writeFileSync(path.join(source, 'alone.sh'), 'one file', { mode: 0o700 });
    fs.utimesSync(path.join(source, 'alone.sh'), 1_600_000_000, 1_600_000_000);
    for (const name of ['tree', 'alone.sh']) {
      await ok(sender.run(['copy', '-channel', channel, path.join(source, name)]));
      await ok(receiver.run(['move', '-channel', channel, '-o', target]));
    }
    expect(contentsOf(target)).toEqual(contentsOf(source));
  },

  async streams(sender, receiver, channel) {
    const [pushed] = await Promise.all([
      ok(sender.on(channel, 'push -wait -cid label -json', LARGE)),
      gives(receiver.on(channel, 'pull -cid label'), LARGE),
    ]);
    expect(reports(pushed)).toMatchObject([{ size: LARGE.length, confirmed: 1 }]);
  },

  async watching(sender, receiver, channel) {
    const watch = receiver.start(['watch', '-json', '-channel', channel]);
    await watch.until('stderr', /watching/);
    for (const words of ['first', 'second']) await ok(sender.on(channel, 'copy', words));
    await watch.until('stdout', /second.*\n/);
    expect(reports(watch.read('stdout'))).toMatchObject([{ text: 'first' }, { text: 'second' }]);
    await watch.kill();
  },

  async pairing(sender, receiver, channel) {
    const inviter = sender.start(['invite', '-json', '-channel', channel]);
    await inviter.until('stdout', /\n/);
    const [{ code }] = reports(inviter.read('stdout'));
    const joiner = machine(undefined, { program: receiver.version.program });
    await ok(joiner.run(['join', receiver.relay.address, code]));
    expect(reports(await ok(inviter.done))[1].event).toBe('paired');
    await ok(sender.on(channel, 'copy', 'welcome'));
    await gives(joiner.run(['paste']), 'welcome');
    // Either version reads the file that the other wrote.
    await gives(sender.run(['paste', '-config', joiner.file]), 'welcome');
  },
};

/** A test for each exchange, on both kinds of channel at once. `connect` gives the sender and the receiver. */
function testExchanges(connect) {
  test.each(Object.keys(EXCHANGES))('%s', async (name) => {
    const [sender, receiver] = await connect();
    await Promise.all(CHANNELS.map((channel) => EXCHANGES[name](sender, receiver, channel)));
  });
}

/** For each kind of store, the keys that give relays the same one. */
const STORES = {
  disk: async () => ({ DataDir: temporaryFolder() }),
  NATS: async () => ({ Nats: (await natsNodes())[0].url }),
};

/** Everything that a client can learn of a store without changing it. */
async function catalogueOf(client, channels) {
  const lists = [
    client.run(['list', '-json']),
    ...channels.map((channel) => client.on(channel, 'history -json')),
  ];
  const [listed, ...histories] = (await Promise.all(lists.map(ok))).map(reports);
  return { listed: Object.fromEntries(listed.map((each) => [each.channel, each])), histories };
}

/** Today's package as it is installed. The build that the other tests share has no declarations, and is left alone. */
async function todaysPackage() {
  const root = temporaryFolder();
  for (const name of ['package.json', 'dist'])
    fs.cpSync(path.join(ROOT, name), path.join(root, name), { recursive: true });
  fs.symlinkSync(path.join(ROOT, 'node_modules'), path.join(root, 'node_modules'));
  fs.rmSync(path.join(root, 'dist/types'), { recursive: true, force: true });
  await runIn(ROOT, TSC, '--noCheck', '--outDir', path.join(root, 'dist/types'));
  return root;
}

describe.each(RELEASES)('beside pk $version', (release) => {
  const released = builtRelease(release);
  const versions = [released, today];
  const bothWays = [versions, versions.toReversed()];

  for (const from of versions) {
    for (const through of versions) {
      for (const to of versions.filter((each) => each !== from || each !== through)) {
        describe(`from ${from.name}, through ${through.name}, to ${to.name}`, () =>
          testExchanges(async () => {
            const relay = await relayOf(through, await STORES.disk());
            return [clientOf(from, relay), clientOf(to, relay)];
          }));
      }
    }
  }

  test.each(Object.keys(STORES))('clear -item deletes one clip from its relay, on %s', async (kind) => {
    const user = clientOf(today, await relayOf(released, await STORES[kind]()));
    for (const channel of CHANNELS) {
      for (const words of ['a', 'b', 'c']) await ok(user.on(channel, 'copy -keep 3', words));
      await ok(user.on(channel, 'clear -item 2'));
      const left = reports(await ok(user.on(channel, 'history -json')));
      expect(left.map(({ preview }) => preview)).toEqual(['c', 'a']);
    }
  });

  test('through its relay, HTML and a withdrawal pass between today’s agents, and it gets the text alone', async () => {
    const relay = await relayOf(released);
    const [a, b, old] = [await desk(relay.address), await desk(relay.address), clientOf(released, relay)];
    const watch = old.start(['watch']);
    await expect
      .poll(async () => (await old.run(['copy', '-keep', '9'], 'ready'), watch.read('stdout')))
      .toMatch(/ready/);
    await Promise.all([a.shows('ready'), b.shows('ready')]);
    a.set({ kind: 'text', bytes: Buffer.from('bold'), html: Buffer.from('<b>bold</b>') });
    await b.shows('bold');
    expect(text(b.held().html)).toBe('<b>bold</b>');
    await gives(old.run(['paste']), 'bold');
    a.set('cleared');
    await Promise.all([a.until('withdrawn', 1), b.until('withdrawn', 1)]);
    await ok(old.run(['copy'], 'last'));
    await watch.until('stdout', /ready\nbold\nlast\n$/);
    expect([watch.read('stderr'), await ok(old.run(['history', '-search', 'bold', '-json']))]).toEqual([
      '',
      '',
    ]);
  });

  for (const [from, to] of bothWays) {
    describe(`from ${from.name} to ${to.name}, each with its own relay on one NATS`, () =>
      testExchanges(async () => {
        const store = await STORES.NATS();
        return [clientOf(from, await relayOf(from, store)), clientOf(to, await relayOf(to, store))];
      }));
  }

  for (const [writer, reader] of bothWays) {
    describe.each(Object.keys(STORES))(`a store that ${writer.name} wrote on %s`, (kind) => {
      test(`is opened whole by ${reader.name}, and then by ${writer.name} again`, async () => {
        const config = { Listen: `127.0.0.1:${await freePort()}`, ...(await STORES[kind]()) };
        let relay = await relayOf(writer, config);
        const handOver = async (version) => {
          await ok(relay.kill('SIGTERM'));
          expect(relay.read('stderr')).not.toMatch(/damaged/);
          relay = await relayOf(version, config);
        };
        const [first, second] = [clientOf(writer, relay), clientOf(reader, relay)];
        const channels = [...CHANNELS, 'once', 'moved'];
        const fill = async (channel, ...steps) => {
          for (const [line, content] of steps) await ok(first.on(channel, line, content));
        };
        await Promise.all([
          ...CHANNELS.map((channel) =>
            fill(channel, ['copy -keep 3', 'oldest'], ['copy -ttl 1h', LARGE], ['copy', 'newest']),
          ),
          fill('once', ['copy -once', 'secret']),
          fill('moved', ['copy -keep 2', 'stays'], ['copy', 'goes'], ['move']),
        ]);
        const written = await catalogueOf(first, channels);
        expect(written.histories.map(({ length }) => length)).toEqual([3, 3, 1, 1]);

        await handOver(reader);
        expect(await catalogueOf(first, channels)).toMatchObject(written);
        for (const channel of CHANNELS) {
          const clips = ['newest', LARGE, 'oldest'];
          await Promise.all(
            clips.map((clip, index) => gives(second.on(channel, `paste -item ${index + 1}`), clip)),
          );
          await ok(second.on(channel, 'copy', 'later'));
        }
        await gives(second.on('once', 'paste'), 'secret');
        await fails(second.on('moved', 'paste'), /empty/);
        const changed = await catalogueOf(first, channels);
        const sizes = changed.histories.map((clips) => clips.map(({ size }) => size));
        expect(sizes).toEqual([[5, 6, LARGE.length], [5, 6, LARGE.length], [], [5]]);

        await handOver(writer);
        expect(changed).toMatchObject(await catalogueOf(first, channels));
        for (const channel of CHANNELS) {
          await gives(first.on(channel, 'paste'), 'later');
          await gives(first.on(channel, 'paste -item 3'), LARGE);
        }
      });

      test(`has an unfinished upload, which goes on under ${reader.name}`, async () => {
        const config = { Listen: `127.0.0.1:${await freePort()}`, ...(await STORES[kind]()) };
        const relay = await relayOf(writer, config);
        const content = noise(36 * MiB);
        const copy = clientOf(writer, relay).start(['copy', '-channel', 'work']);
        // More than a client keeps, so that it cannot start again.
        await new Promise((resolve) => copy.child.stdin.write(content.subarray(0, 35 * MiB), resolve));
        await relay.kill();
        await relayOf(reader, config);
        copy.child.stdin.end(content.subarray(35 * MiB));
        await ok(copy.done);
        await gives(clientOf(reader, relay).on('work', 'paste'), content);
      });
    });
  }

  test('pk status says what its relay can do', async () => {
    const lines = async (version) => ok(clientOf(today, await relayOf(version)).run(['status']));
    expect(await lines(released)).toMatch(
      release.hasDevices ? /pk 0\.1\.0: .*links.*Upgrade/ : /Upgrade it for devices/,
    );
    expect(await lines(today)).toMatch(/pk 0\.2\.0: .*devices, links/);
  });

  test.runIf(release.hasDevices)(
    'its command takes a link with a note, and its relay is named as too old for the rest',
    async () => {
      const old = machine({}, { program: released.program });
      const owner = (await testRelay()).machine();
      const sender = owner.start(['send', '-once', '-wait', '-note', 'from Sam', `${ROOT}/LICENSE`]);
      await sender.until('stdout', /\n/);
      expect(await ok(old.run(['receive', sender.read('stdout').trim()]))).toBe(
        fs.readFileSync(`${ROOT}/LICENSE`, 'utf8'),
      );
      await ok(sender.done);
      await ok(old.run(['send', '-to', (await ok(owner.run(['request', '-note', 'please']))).trim()], 'x'));

      const user = machine({ Connect: (await relayOf(released)).address });
      await fails(user.run(['send', '-wait'], 'x'), /cannot tell when.*Upgrade pk on the relay/);
      await fails(user.run(['request', '-note', 'x']), /cannot keep a note.*Upgrade pk on the relay/);
      const link = (await ok(user.run(['send', '-note', 'kept'], 'x'))).trim();
      expect(reports(await ok(user.run(['receive', '-json', '-o', 'got', link])))).toMatchObject([
        { note: 'kept' },
      ]);
    },
  );

  if (release.hasDevices) testDevicesBeside(released, today, STORES);
  else
    describe('in a group of devices', () => {
      async function pair(inviter, joiner, address) {
        const inviting = inviter.start(['invite', '-json']);
        await inviting.until('stdout', /\n/);
        const joined = await joiner.run(['join', address, reports(inviting.read('stdout'))[0].code]);
        return [await inviting.done, joined];
      }

      test('it joins, invites and works as ever, until a change of keys cuts it off and says so', async () => {
        const { desk, relay } = await group('laptop');
        const [old, friend, late] = [released, today, released].map(({ program }) =>
          machine(undefined, { program }),
        );
        const [invited, joined] = await pair(desk, old, relay.address);
        expect([reports(await ok(invited))[1].notEnrolled, joined.code]).toEqual([
          expect.stringMatching(/older pk/),
          0,
        ]);
        expect(await ok((await pair(old, friend, relay.address))[1])).toMatch(/Nobody was enrolled/);
        await desk.client().copy('signed', { channel: 'work' });
        expect(await ok(old.run(['paste', '-channel', 'work']))).toBe('signed');
        const watch = old.start(['watch', '-json']);
        await watch.until('stderr', /watching/);

        await desk.client().revoke('laptop');
        expect(await watch.done).toMatchObject({
          code: 1,
          stderr: expect.stringMatching(/keys were changed.*Upgrade pk/),
        });
        await fails(old.run(['paste']), /keys were changed.*Upgrade pk/);
        const [refusing, refused] = await pair(desk, late, relay.address);
        expect([refusing.code, refusing.stderr]).toEqual([
          1,
          expect.stringMatching(/No key was sent.*Upgrade pk on/),
        ]);
        await fails(refused, /newer pk/);

        const granted = JSON.parse(await ok(desk.run(['grant', 'old', '-json'])));
        await relay.reload(relaySettings({ ...keys, ...parseConfig(granted.relay) }).access);
        fs.writeFileSync(old.file, granted.device);
        expect(await ok(old.sh('pk status >&2 && echo back | pk copy && pk history >&2 && pk'))).toBe(
          'back\n',
        );
        expect(await desk.paste()).toBe('back\n');
      });

      test('its puller gets a plain stream beside a new one, and its paste gets gzip or a refusal', async () => {
        const relay = await testRelay();
        const [old, user] = [relay.machine({}, { program: released.program }), relay.machine()];
        const content = 'pk '.repeat(100_000);
        fs.writeFileSync(user.path('text'), content);
        for (const channel of ['', 'work']) {
          const pulls = [old, user].map((each) => ok(each.run(['pull', '-channel', channel])));
          await ok(user.run(['push', '-receivers', '2', '-channel', channel, 'text']));
          expect((await Promise.all(pulls)).map(digest)).toEqual([digest(content), digest(content)]);
          await ok(user.run(['copy', '-compress', '-channel', channel, 'text']));
        }
        expect(digest(await ok(old.sh('pk paste -o . && gunzip < text.gz')))).toBe(digest(content));
        await fails(old.run(['paste', '-channel', 'work']), /newer pk/);
      });

      test('its relay is named as too old for links, and its command sees nothing of those on a new one', async () => {
        const old = await machine({}, { program: released.program }).serve();
        await fails(machine({ Connect: old.address }).run(['send'], 'x'), /Upgrade pk on the relay/);
        const relay = await testRelay();
        const { link } = await relay.client().send('x');
        await fails(
          machine().run(['receive', link.replace(relay.address, old.address)]),
          /upgraded on the relay/,
        );
        expect(await relay.machine({}, { program: released.program }).run(['list', '-json'])).toMatchObject({
          code: 0,
          stdout: '',
          stderr: '',
        });
      });

      test('its relay cannot prove itself to a device, and after a change of keys does not open the store', async () => {
        const { desk, relay } = await group('laptop');
        const host = machine(
          { Listen: relay.address, DataDir: relay.dataDir },
          { program: released.program },
        );
        await relay.restart(async () => {
          const old = await host.serve();
          await fails(desk.run(['copy'], 'x'), /Nothing was sent. Upgrade pk on the relay/);
          await fails(desk.run(['revoke', 'laptop', '-yes']), /Upgrade pk on the relay/);
          await old.kill();
        });
        await desk.client().revoke('laptop');
        await relay.stop();
        await fails(host.run(['server']), /format 2, of a newer pk/);
        await host.serve(['-datadir', ':memory:']);
        await fails(desk.run(['copy'], 'x'), /Upgrade pk on the relay/);
      });
    });

  describe('a program written against its library', () => {
    const source = path.join(ROOT, 'tests/fixtures', release.library, 'program.ts');

    test('imports all that the library exported', () => {
      const named = (file, pattern) =>
        [...fs.readFileSync(file, 'utf8').matchAll(pattern)].flatMap(
          ([, list, one]) => one ?? list.match(/\b(?!type\b)\w+/g),
        );
      const exported = named(
        path.join(released.root, 'src/index.ts'),
        /^export (?:(?:type )?\{(.*)\}|(?:.*function|type) (\w+))/gm,
      );
      expect(named(source, /\{([^{}]*)\} from 'pk-relay'/g).sort()).toEqual(exported.sort());
    });

    test.each(versions)('type-checks and runs with $name', async (version) => {
      const user = machine();
      fs.mkdirSync(user.path('node_modules'));
      fs.symlinkSync(version.root ?? (await todaysPackage()), user.path('node_modules/pk-relay'));
      fs.copyFileSync(source, user.path('program.mts'));
      const types = ['--types', 'node', '--typeRoots', path.join(ROOT, 'node_modules/@types')];
      const strict = ['--strict', '--module', 'nodenext', '--lib', 'es2023', '--skipLibCheck'];
      await runIn(user.home, TSC, ...strict, ...types, 'program.mts');
      expect(await ok(user.startCommand([process.execPath, 'program.mjs']).done)).toBe(
        'all is as documented\n',
      );
    });
  });
});
