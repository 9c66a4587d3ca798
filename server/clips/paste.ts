// Sending clips out: one on request, or each as it arrives.
import { hasCode, PkError } from '../../protocol/errors.js';
import type { Message } from '../../protocol/extended/messages.js';
import type { Serving } from '../peer.js';
import type { ClipStore } from '../store/store.js';
import { openWhenFree } from './open-clip.js';

interface Pasting extends Pick<Serving, 'peer' | 'session'> {
  store: Pick<ClipStore, 'open' | 'subscribe'>;
  permissions: Pick<Serving['permissions'], 'allow' | 'since'>;
  /** The client says that it has written all of the clip. This runs before a claimed clip is deleted. */
  onConfirmed?: () => Promise<unknown>;
}

export async function paste(
  { peer, session, store, permissions, onConfirmed }: Pasting,
  request: Message<'paste'>,
): Promise<void> {
  const { item, sequence, offset, move, peek } = request;
  if ((move && peek) || (sequence === undefined ? offset : item) !== undefined) {
    throw new PkError('invalid', 'the request contradicts itself');
  }

  // Listening from the start is what notices a client that has died, and so frees its claim.
  const body = { isSent: false };
  const verdict = session.receive('confirm', 'release').then((message) => {
    if (!body.isSent) throw new PkError('protocol', `the peer sent ${message.type} out of turn`);
    return message.type;
  });
  verdict.catch((error: unknown) =>
    hasCode(error, 'connection-lost', 'timeout') ? peer.close(error) : peer.fail(error),
  );

  const opened = await openWhenFree(peer, store, {
    ...request,
    readOnly: permissions.allow === 'read',
    since: permissions.since,
  });
  if (opened === 'consumed') {
    await session.send({ type: 'done' });
    throw new PkError('empty', 'the clip was moved');
  }
  try {
    const { clip, claimed } = opened;
    if ((offset ?? 0) > clip.length) throw new PkError('invalid', 'the offset is past the end of the clip');
    await session.queue({ type: 'clip', ...clip, claimed });
    for await (const piece of opened.read(offset ?? 0)) await session.queueData(piece);
    body.isSent = true;
    await session.send({ type: 'end' });
    // A client that has no claim may simply close.
    if ((await (claimed ? verdict : peer.waitFor(verdict))) === 'confirm') {
      await onConfirmed?.();
      if (claimed) await opened.consume();
    }
  } finally {
    await opened.close();
  }
  await session.send({ type: 'done' });
}

export async function watch(
  { peer, session, store, permissions }: Serving,
  { channel, after, maxLength = Infinity }: Message<'watch'>,
): Promise<void> {
  session.receive().catch(peer.close);
  const feed = await store.watch(channel, after);
  try {
    await session.send({ type: 'watching', after: feed.after });
    for (;;) {
      const opened = await peer.waitFor(feed.next(peer.signal));
      try {
        if ((opened.clip.epoch ?? 0) < permissions.since) continue;
        await session.queue({ type: 'clip', ...opened.clip });
        const hasBody = !opened.clip.once && opened.clip.length <= maxLength;
        if (hasBody) for await (const piece of opened.read(0)) await session.queueData(piece);
        await session.send({ type: 'end' });
      } finally {
        await opened.close();
      }
    }
  } finally {
    await feed.close();
  }
}
