// A relay that holds the Psk and says whatever a test tells it to, and real sealed content for it to misuse.
import { randomBytes } from 'node:crypto';
import { SocketConnection } from '../../io/socket.js';
import { piecesOf } from '../../protocol/connection.js';
import { markedChallenge } from '../../protocol/extended/mark.js';
import { Session } from '../../protocol/extended/session.js';
import { encodeGreeting, readGreeting, welcome } from '../../protocol/piknik/handshake.js';
import { Reader } from '../../protocol/reader.js';
import { createClient } from '../../src/index.js';
import { collect, event, unhex } from './bytes.js';
import { keys, tcpServer } from './relay.js';

/** `script(session, request, connection)` plays the relay for each connection. */
export function falseRelay(script) {
  const psk = unhex(keys.psk);
  async function serve(connection) {
    const reader = new Reader(connection.read);
    const hello = await readGreeting(reader);
    const answer = welcome(psk, hello, markedChallenge(psk, hello, randomBytes(16)));
    await connection.write([encodeGreeting(answer)]);
    await reader.exactly(2);
    const session = new Session({ connection, reader }, { psk, h1: answer.mac }, 'relay');
    await script(
      session,
      await session.receive('copy', 'paste', 'history', 'list', 'watch', 'push', 'pull', 'invite'),
      connection,
    );
    await connection.finish(new Error('over'), 30_000);
  }
  return tcpServer(
    (socket) => void serve(new SocketConnection(() => socket.pause())).catch(() => socket.destroy()),
  );
}

/** What a real client sends for a copy: `{listing, body}`. */
export async function capturedClip(content, options = {}) {
  const captured = event();
  const connect = await falseRelay(async (session, { head }) => {
    const body = await collect(piecesOf(session.body));
    const { manifest, time, once } = await session.receive('commit');
    captured.resolve({ listing: { sequence: 1, head, length: body.length, time, once, manifest }, body });
    await session.send({ type: 'stored' });
  });
  await createClient({ ...keys, connect }).copy(content, options);
  return captured;
}

/** What a real client sends for a push: `{opening, body}`. */
export async function capturedStream(content, options = {}) {
  const captured = event();
  const connect = await falseRelay(async (session) => {
    await session.send({ type: 'accepted', receivers: 1 });
    const { head, manifest } = await session.receive('stream');
    captured.resolve({ opening: { head, manifest }, body: await collect(piecesOf(session.body)) });
  });
  await Promise.allSettled([createClient({ ...keys, connect }).push(content, options)]);
  return captured;
}

export async function sendClip(session, { listing, body }) {
  await session.send({ type: 'clip', ...listing });
  await session.sendData(body);
  await session.send({ type: 'end' });
}
