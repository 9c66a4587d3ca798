import { createHash } from 'node:crypto';
import net from 'node:net';
import { expect, test } from 'vitest';
import { MiB, noise } from '../support/bytes.js';
import { portOf, tcpServer, testRelay } from '../support/relay.js';
import { ok, temporaryFolder } from '../support/sandbox.js';

test(
  '1 GiB over a link that is cut every 100 MiB arrives whole, with under 15% resent',
  { timeout: 400_000 },
  async () => {
    const relay = await testRelay({ dataDir: temporaryFolder() });
    let carried = 0;
    let cuts = 0;
    const Connect = await tcpServer((client) => {
      const upstream = net.connect(portOf(relay.address), '127.0.0.1');
      const cut = () => [client, upstream].forEach((socket) => socket.destroy());
      for (const [from, to] of [
        [client, upstream],
        [upstream, client],
      ]) {
        from.on('error', cut).pipe(to);
        from.on('data', ({ length }) => {
          if ((carried += length) < (cuts + 1) * 100 * MiB) return;
          cuts++;
          cut();
        });
      }
    });
    const user = relay.machine({ Connect, Channel: 'work' });

    const hash = createHash('sha256');
    const copy = user.start(['copy']);
    for (let index = 0; index < 128; index++) {
      const piece = noise(8 * MiB, index);
      hash.update(piece);
      await new Promise((resolve) => copy.child.stdin.write(piece, resolve));
    }
    copy.child.stdin.end();
    await ok(copy.done);
    const uploaded = carried;
    expect(await ok(user.sh('pk move | sha256sum'))).toContain(hash.digest('hex'));

    const resent = [uploaded, carried - uploaded].map((bytes) => bytes / (1024 * MiB) - 1);
    console.log(
      `${cuts} cuts. Resent, up and down: ${resent.map((share) => `${(100 * share).toFixed(1)}%`).join(', ')}`,
    );
    expect(cuts).toBeGreaterThanOrEqual(20);
    expect(Math.max(...resent)).toBeLessThan(0.15);
  },
);
