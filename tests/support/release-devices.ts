// Devices, changes of keys, links and compression, between today's pk and a release that has them.
import fs from 'node:fs';
import { describe, expect, test } from 'vitest';
import { digest } from './bytes.js';
import { pair, reports } from './devices.js';
import { prose } from './prose.js';
import { fails, freePort, machine, ok } from './sandbox.js';

const TEXT = prose(3 << 20);

export function testDevicesBeside(released, today, stores) {
  const orders = [
    [released, today],
    [today, released],
  ];
  for (const [first, second] of orders) {
    describe.each(Object.keys(stores))(`a group that ${first.name} founds, on its relay on %s`, (kind) => {
      async function setUp() {
        const config = { Listen: `127.0.0.1:${await freePort()}`, ...(await stores[kind]()) };
        const serve = ({ program }) => machine(config, { program }).serve();
        const relay = await serve(first);
        const desk = machine({ Connect: relay.address, DeviceName: 'desk' }, { program: first.program });
        async function invited(inviter, { program }, name) {
          const joiner = machine(undefined, { program });
          const { joined, inviting } = await pair(inviter, joiner, relay.address, { join: ['-name', name] });
          await Promise.all([ok(joined), ok(inviting.done)]);
          return joiner;
        }
        const handOver = async () => (await ok(relay.kill('SIGTERM')), serve(second));
        return { desk, laptop: await invited(desk, second, 'laptop'), invited, handOver };
      }

      test(`changes its keys from either side, and goes on under the relay of ${second.name}`, async () => {
        const { desk, laptop, invited, handOver } = await setUp();
        const lost = await invited(laptop, first, 'lost');
        await ok(desk.run(['copy', '-keep', '9'], 'before'));
        await ok(laptop.run(['revoke', 'lost', '-yes']));
        await ok(laptop.run(['copy'], 'between'));
        await ok(desk.run(['rotate', '-yes']));
        const relay = await handOver();
        await fails(lost.run(['paste']), /removed|revoked/);
        const late = await invited(desk, second, 'late');
        await ok(late.run(['rotate', '-yes']));
        await ok(desk.run(['copy'], 'after'));
        // Each version also reads the other's files.
        for (const args of [[], ['-config', desk.file]]) {
          const history = reports(await ok(laptop.run(['history', '-json', ...args])));
          expect(history.map(({ preview }) => preview)).toEqual(['after', 'between', 'before']);
        }
        const names = reports(await ok(desk.run(['devices', '-json', '-config', late.file]))).map(
          ({ name }) => name,
        );
        expect(names).toEqual(['desk', 'laptop', 'late']);
        expect(relay.read('stderr')).not.toMatch(/damaged/);
      });

      test('is post-quantum where both ends can be, says where not, and gets there by its own advice', async () => {
        const { desk, laptop, invited, handOver } = await setUp();
        const [newer, older] = first === today ? [desk, laptop] : [laptop, desk];
        const upgraded = (args) => newer.run([...args, '-config', older.file]);
        const quantum = async () =>
          reports(await ok(newer.run(['status', '-json']))).find(({ check }) => check === 'quantum').message;
        const third = await invited(newer, today, 'third');
        const sheet = await ok(newer.run(['recovery', '-yes']));
        await ok(older.run(['copy', '-keep', '9'], 'before'));
        await ok(newer.run(['rotate', '-yes']));
        await ok(third.run(['copy'], 'mixed'));
        expect(await ok(older.run(['paste']))).toBe('mixed');
        expect(await quantum()).toMatch(
          first === today
            ? /X25519 alone to laptop, so .* upgrade pk on laptop, and run `pk rotate` there$/
            : /X25519 alone to desk, and by .* first key, without ML-KEM, to laptop, third, recovery, so .* upgrade pk on the relay; then upgrade pk on desk,/,
        );
        await ok(older.run(['rotate', '-yes']));
        const rescued = machine(undefined, { program: today.program });
        await ok(rescued.run(['join', '-recovery'], sheet));
        expect(await ok(rescued.run(['paste', '-item', '2']))).toBe('before');

        if (first !== today) await handOver();
        await ok(upgraded(['rotate', '-yes']));
        expect(await quantum()).toMatch(
          /^the present keys have never travelled by X25519 alone. Earlier keys went without/,
        );
        await ok(newer.run(['rotate', '-yes']));
        await ok(rescued.run(['copy'], 'closed'));
        expect([await quantum(), await ok(upgraded(['paste']))]).toEqual([
          expect.stringContaining('never'),
          'closed',
        ]);
        if (first !== today) return;
        // A relay that goes back to the release can weaken a removal, which says so, and no other change.
        await handOver();
        await fails(newer.run(['rotate', '-yes']), /now says that it cannot.*Upgrade pk on the relay/);
        expect(await ok(newer.run(['revoke', 'third', '-yes']))).toContain('will not be post-quantum');
        expect(await ok(rescued.run(['paste']))).toBe('closed');
      });

      test(`has links and compressed clips, which ${second.name} opens before and after that`, async () => {
        const { desk, laptop, handOver } = await setUp();
        const outsider = machine(undefined, { program: second.program, env: { PK_PASSWORD: 'word' } });
        fs.writeFileSync(desk.path('text'), TEXT);
        const link = (
          await ok(desk.run(['send', '-password', 'text'], '', { env: { PK_PASSWORD: 'word' } }))
        ).trim();
        const request = (await ok(desk.run(['request']))).trim();
        await ok(desk.run(['copy', '-compress', '-channel', 'work', 'text']));
        for (const step of [handOver, () => {}]) {
          await ok(outsider.run(['send', '-to', request], 'an upload'));
          expect(digest(await ok(outsider.run(['receive', link])))).toBe(digest(TEXT));
          await step();
          expect(await ok(laptop.run(['receive', request]))).toBe('an upload');
          const pulled = ok(laptop.run(['pull']));
          const [pushed] = reports(await ok(desk.run(['push', '-wait', '-json', 'text'])));
          expect(pushed.compressedSize).toBeLessThan(TEXT.length / 2);
          for (const content of [pulled, ok(laptop.run(['paste', '-channel', 'work']))])
            expect(digest(await content)).toBe(digest(TEXT));
        }
      });
    });
  }
}
