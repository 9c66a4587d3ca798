// Every mix of pk and the real piknik. It runs when PIKNIK_BIN names piknik's binary.
import fs from 'node:fs';
import { describe, expect, test } from 'vitest';
import { relaySettings } from '../src/config/relay.js';
import { parseConfig } from '../src/index.js';
import { digest, MiB, noise } from './support/bytes.js';
import { group } from './support/devices.js';
import { PIKNIK, pushWhenPulled, relayOf } from './support/peers.js';
import { keys } from './support/relay.js';
import { fails, freePort, machine, ok } from './support/sandbox.js';

const KINDS = ['pk', 'piknik'];
const MIXES = KINDS.flatMap((sender) =>
  KINDS.flatMap((relay) => KINDS.map((receiver) => [sender, relay, receiver])),
);
const outcome = ({ code, bytes }) => [code, digest(bytes)];

describe.runIf(PIKNIK)('beside piknik', () => {
  describe.each(MIXES)('from %s through %s to %s', (senderKind, relayKind, receiverKind) => {
    async function ends(config = {}) {
      const join = await relayOf(relayKind);
      return [join(senderKind, config), join(receiverKind, config)];
    }

    test('copy, paste and move', async () => {
      const [sender, receiver] = await ends({ EncryptSkID: 9007199254740993n });
      expect((await receiver.run(['-paste'])).code).toBe(1);
      for (const size of [0, 1000, 6 * MiB + 1]) {
        await ok(sender.run(['-copy'], noise(size)));
        expect(outcome(await receiver.run(['-paste']))).toEqual([0, digest(noise(size))]);
      }
      expect(outcome(await receiver.run(['-move']))).toEqual([0, digest(noise(6 * MiB + 1))]);
      expect((await receiver.run(['-paste'])).code).toBe(1);
    });

    test('push and pull', async () => {
      const [sender, receiver] = await ends();
      expect((await sender.run(['-push'], 'x')).code).toBe(1);
      for (const [size, cid] of [
        [0, ''],
        [2 * MiB + 1, 'déploy'],
      ]) {
        const pull = receiver.start(['-pull', '-cid', cid]);
        await ok(pushWhenPulled(() => sender.run(['-push', '-cid', cid], noise(size))));
        expect(outcome(await pull.done)).toEqual([0, digest(noise(size))]);
      }
    });
  });

  test('input that comes after 11 s works through piknik’s relay', async () => {
    const user = (await relayOf('piknik'))('pk');
    const pull = user.start(['pull']);
    await Promise.all([
      ok(user.sh('(sleep 11; echo late) | pk copy')),
      ok(pushWhenPulled(() => user.sh('sleep 1; (sleep 11; echo later) | pk push'))),
    ]);
    expect([await ok(user.run([])), await ok(pull.done)]).toEqual(['late\n', 'later\n']);
  });

  test('piknik’s relay is named when a feature needs more, and a failed move is stored again', async () => {
    const join = await relayOf('piknik');
    const [user, other] = [join('pk'), join('piknik')];
    await ok(other.run(['-copy'], 'only copy'));
    await fails(user.run(['copy', '-channel', 'work'], 'x'), /the relay is piknik/);
    await fails(user.sh('pk move > /dev/full'), /no space left.*stored again/);
    expect(await ok(other.run([]))).toBe('only copy');
  });

  test('piknik’s clients take part in history, read-once, expiry and receipts', async () => {
    const join = await relayOf('pk');
    const [user, other] = [join('pk'), join('piknik', { Keep: 3, Channel: 'ignored', DataDir: 'ignored' })];
    await ok(user.run(['copy', '-keep', '3', '-once'], 'secret'));
    expect([await ok(other.run([])), (await other.run([])).code]).toEqual(['secret', 1]);
    await ok(user.run(['copy', '-ttl', '0.001'], 'brief'));
    expect((await other.run([])).code).toBe(1);
    await ok(other.run(['-copy'], 'from piknik'));
    expect(await ok(user.run(['history', '-search', 'PIKNIK']))).toMatch(/text\/plain +from piknik/);
    const pulls = [other.run(['-pull']), user.run(['pull'])];
    expect(JSON.parse(await ok(user.run(['push', '-receivers', '2', '-json'], 'both')))).toMatchObject({
      confirmed: 1,
      unconfirmed: 1,
    });
    expect(await Promise.all(pulls.map(ok))).toEqual(['both', 'both']);
  });

  test('piknik’s relay refuses a join at once, and status names it', async () => {
    const user = (await relayOf('piknik'))('pk');
    const [, address] = /connection +(\S+)\n.*relay +piknik/s.exec(await ok(user.run(['status'])));
    await fails(machine().run(['join', address, '7-maple-orbit-tiger']), /may be piknik/);
  });

  test('a granted file and its rights hold for piknik’s client', async () => {
    const [host, owner] = [machine({}), machine({ Connect: `127.0.0.1:${await freePort()}` })];
    const { relay, device } = JSON.parse(await ok(owner.run(['grant', 'kiosk', '-allow', 'read', '-json'])));
    host.configure({ Listen: /127[\d.:]+/.exec(device)[0] }, relay);
    await host.serve();
    const kiosk = machine(undefined, { program: PIKNIK });
    fs.writeFileSync(kiosk.file, `${device}SignSk = "${'0'.repeat(64)}"`);
    await ok(owner.run(['copy'], 'menu'));
    expect([(await kiosk.run(['-move'])).code, await ok(kiosk.run([]))]).toEqual([1, 'menu']);
  });

  test('piknik works beside devices, is cut off by a change of keys, and is let back in by a grant', async () => {
    const { desk, relay } = await group('laptop');
    const old = relay.machine({}, { program: PIKNIK });
    await ok(old.run(['-copy'], 'beside'));
    expect(await desk.paste()).toBe('beside');
    await desk.client().revoke('laptop');
    for (const action of ['-copy', '-paste'])
      expect(await old.run([action], 'x')).toMatchObject({ code: 1, stdout: '' });

    const granted = JSON.parse(await ok(desk.run(['grant', 'old', '-json'])));
    await relay.reload(relaySettings({ ...keys, ...parseConfig(granted.relay) }).access);
    fs.writeFileSync(old.file, granted.device);
    await ok(old.run(['-copy'], 'let in'));
    expect(await desk.paste()).toBe('let in');
    await desk.client().copy('and back');
    expect(await ok(old.run(['-move']))).toBe('and back');
    const pulling = old.run(['-pull']);
    await desk.client().push('live', { wait: true });
    expect(await ok(pulling)).toBe('live');
  });

  test('piknik’s silent refusals are explained', async () => {
    const join = await relayOf('piknik', ['-maxlen', '1']);
    await fails(join('pk').run(['copy'], noise(2 * MiB)), /-maxlen/);
    await fails(join('pk', { Psk: '00'.repeat(32) }).run([]), /Usually the Psk differs/);
  });

  test('both derive the same keys from a password', async () => {
    const keyLines = async (program) =>
      (
        await ok(machine(undefined, { program }).run(['-genkeys', '-password'], '\u0085 pässwörd\ufeff \n'))
      ).match(/^\w+ += "\w{64}"$/gm);
    expect(await keyLines(undefined)).toEqual(await keyLines(PIKNIK));
  });

  test('piknik reads the file that pk init writes', async () => {
    const [user, other] = [machine(), machine(undefined, { program: PIKNIK })];
    await ok(user.run(['init', '-listen', `127.0.0.1:${await freePort()}`]));
    fs.copyFileSync(user.file, other.file);
    await user.serve();
    expect(await ok(other.sh('echo hello | pk -copy && pk'))).toBe('hello\n');
  });
});
