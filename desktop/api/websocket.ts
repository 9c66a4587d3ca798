// `/ws`: a channel's texts, as frames both ways.
import type { WebSocket } from 'ws';
import { watch } from '../../client/clips/watch.js';
import { collect } from '../../client/content.js';
import { asText } from '../../client/media-type.js';
import { HEARTBEAT } from '../../protocol/extended/session.js';
import { HttpError } from './access.js';
import { fetchClip, httpErrorOf, storeClip, type Call } from './clips.js';

/** RFC 6455, sections 7.4.1 and 5.5. */
const [UNSUPPORTED_DATA, POLICY_VIOLATION, INTERNAL_ERROR] = [1003, 1008, 1011];
const MAX_REASON = 123;

async function sendClips(socket: WebSocket, call: Call): Promise<void> {
  const { context, settings, channel, signal } = call;
  // A reader that stalls holds up its own watch, and no memory.
  const send = (text: string | undefined): Promise<unknown> | undefined =>
    text === undefined ? undefined : new Promise((resolve) => socket.send(text, resolve));
  let begin = (): void => undefined;
  // The watch comes first, so that no clip falls between the two.
  const present = new Promise<void>((resolve) => (begin = resolve))
    .then(() => fetchClip(call, false))
    .then(asText, (error: unknown) =>
      [409, 413].includes(httpErrorOf(error).status) ? '' : Promise.reject(error as Error),
    )
    .then((text) => send(text ?? ''));
  const following = async (): Promise<void> => {
    for await (const { content } of watch(context, {
      channel,
      signal,
      maxSize: settings.maxBytes,
      onWatching: begin,
    })) {
      await present;
      if (content) await send(asText(await collect(content())));
    }
  };
  await Promise.all([present, following()]);
}

export function serveWebSocket(socket: WebSocket, call: Call): void {
  const close = (code: number, reason: string): void => {
    socket.resume();
    socket.close(code, reason.replace(/[^ -~]/g, '?').slice(0, MAX_REASON));
  };
  const fail = (error: unknown): void => {
    const { status, message } = httpErrorOf(error);
    close(status < 500 ? POLICY_VIOLATION : INTERNAL_ERROR, message);
  };
  let stored = Promise.resolve();
  let unstored = 0;
  socket.on('message', (data: Buffer, isBinary) => {
    if (isBinary) return close(UNSUPPORTED_DATA, 'frames are text');
    if (!call.writes) return fail(new HttpError(401, 'this token may only read'));
    // A client may echo the empty frame of an empty channel.
    if (data.length === 0) return;
    // In order, and no more is read meanwhile. A frame is stored even if its writer has left.
    socket.pause();
    unstored++;
    stored = stored
      .then(() => storeClip({ ...call, signal: AbortSignal.timeout(call.context.retryTime) }, data))
      .catch(fail)
      .finally(() => --unstored === 0 && socket.resume());
  });
  // A ping shows a peer that has vanished, which would keep its place for ever.
  let isSilent = false;
  const pings = setInterval(() => {
    if (isSilent && !socket.isPaused) return socket.terminate();
    isSilent = true;
    socket.ping();
  }, HEARTBEAT.silence);
  socket.on('pong', () => (isSilent = false));
  socket.on('error', () => undefined).on('close', () => clearInterval(pings));
  if (call.reads) sendClips(socket, call).catch(fail);
}
