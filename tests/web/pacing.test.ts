import { once } from 'node:events';
import { expect, onTestFinished, test } from 'vitest';
import { WebSocket, WebSocketServer } from 'ws';
import { overWebSocket } from '../../io/websocket.js';
import { PACING } from '../../protocol/connection.js';

test('a paced page is sent its window, and then only what it makes room for', async () => {
  const server = new WebSocketServer({ host: '127.0.0.1', port: 0 });
  await once(server, 'listening');
  const page = new WebSocket(`ws://127.0.0.1:${server.address().port}`, PACING.name);
  onTestFinished(() => (page.terminate(), server.close()));
  let arrived = 0;
  page.on('message', (data) => (arrived += data.length));
  const [[webSocket, { socket }]] = await Promise.all([once(server, 'connection'), once(page, 'open')]);
  const connection = overWebSocket(webSocket, socket);
  const writing = connection.write([new Uint8Array(PACING.window + 2 * PACING.step)]);
  for (const allowed of [PACING.window, PACING.window + PACING.step]) {
    await expect.poll(() => arrived).toBeGreaterThanOrEqual(allowed);
    // The pong comes behind all that has been sent.
    page.ping();
    await once(page, 'pong');
    expect(arrived).toBe(allowed);
    page.send(Buffer.alloc(0));
  }
  await writing;
  page.send(Buffer.of(7));
  expect([...(await connection.read())]).toEqual([7]);
});
