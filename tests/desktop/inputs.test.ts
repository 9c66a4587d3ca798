// -clipper and -folder, on the built command, with no display.
import { once } from 'node:events';
import fs from 'node:fs';
import net from 'node:net';
import { setTimeout as sleep } from 'node:timers/promises';
import tls from 'node:tls';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { isFromBrowser } from '../../desktop/inputs/clipper.js';
import { isWholeImage } from '../../desktop/inputs/screenshots.js';
import { startAgent } from '../support/agent.js';
import { digest, failureOf, noise, text } from '../support/bytes.js';
import { png } from '../support/png.js';
import { portOf, rawSocket, testRelay } from '../support/relay.js';
import { fails } from '../support/sandbox.js';

test('-clipper takes raw bytes on a port, and refuses browsers, secrets and too much', async () => {
  const relay = await testRelay();
  const user = relay.machine();
  user.configure({ Connect: relay.address, Keep: 10 }, `[Sync]\nMaxBytes = 1000\nIgnore = ['^sk-']`);
  const agent = await startAgent(user, ['-clipper', '0']);
  const send = async (bytes) => (await rawSocket(agent.clipper)).resume().end(bytes).gone;
  await failureOf(fetch(`http://${agent.clipper}/`, { method: 'POST', body: 'rm -rf ~\n' }));
  await failureOf(once(tls.connect(portOf(agent.clipper), '127.0.0.1'), 'secureConnect'));
  for (const bytes of [noise(1001), 'sk-secret', '', 'GET the milk\n', noise(1000)]) await send(bytes);
  await Promise.all([agent.untilCount('sent', 2), agent.untilCount('warning', 3)]);
  expect((await relay.client().history()).length).toBe(2);
  expect([digest(await relay.client().paste()), text(await relay.client().paste({ item: 2 }))]).toEqual([
    digest(noise(1000)),
    'GET the milk\n',
  ]);
  expect((await agent.kill('SIGTERM')).code).toBe(0);
});

test('-clipper makes a private socket, takes over a stale one, and leaves anything else alone', async () => {
  const relay = await testRelay();
  const user = relay.machine();
  await (await startAgent(user, ['-clipper', '~/clip.sock'])).kill();
  const agent = await startAgent(user, ['-clipper', '~/clip.sock']);
  expect(fs.statSync(user.path('clip.sock')).mode & 0o777).toBe(0o600);
  await fails(user.run(['sync', '-clipper', 'clip.sock']), /in use/);
  await fails(user.run(['sync', '-clipper', '.piknik.toml']), /in use/);
  await fails(user.run(['sync', '-clipper', '0.0.0.0:8377']), /only on loopback/);
  net.connect(user.path('clip.sock')).end('héllo');
  await agent.untilCount('sent', 1);
  expect(text(await relay.client().paste())).toBe('héllo');
});

test('-folder sends a new screenshot once it is whole, and nothing else', async () => {
  const relay = await testRelay();
  const user = relay.machine({ Keep: 10 });
  fs.mkdirSync(user.path('shots'));
  const save = (name, bytes) => fs.appendFileSync(user.path('shots', name), bytes);
  save('old.png', png(2, 2));
  const agent = await startAgent(user, ['-folder', 'shots']);
  const image = png(100, 100);
  fs.renameSync(user.path('shots/old.png'), user.path('shots/renamed.png'));
  save('notes.txt', 'text');
  save('.hidden.png', png(3, 3));
  save('Screenshot 9.41\u202fAM.png', image.subarray(0, 5000));
  await sleep(500);
  save('Screenshot 9.41\u202fAM.png', image.subarray(5000));
  await agent.untilCount('sent', 1);
  expect(await relay.client().history()).toMatchObject([
    { name: 'Screenshot 9.41\u202fAM.png', type: 'image/png' },
  ]);
  expect(digest(await relay.client().paste())).toBe(digest(image));
  await fails(user.run(['sync', '-folder', 'absent']), /cannot watch \S*absent: no such/);
});

test('any HTTP request is known for one, and no part of an image is taken for the whole', () => {
  const image = png(4, 4);
  fc.assert(
    fc.property(
      fc.constantFrom('GET', 'POST', 'OPTIONS', 'M-SEARCH'),
      fc.webPath(),
      fc.uint8Array(),
      fc.nat(image.length - 1),
      (method, path, body, cut) => {
        expect(isFromBrowser(Buffer.concat([Buffer.from(`${method} /${path} HTTP/1.1\r\n`), body]))).toBe(
          true,
        );
        expect([
          isWholeImage(image.subarray(0, cut)),
          isWholeImage(Buffer.from(body)),
          isWholeImage(image),
        ]).toEqual([false, false, true]);
      },
    ),
  );
});
