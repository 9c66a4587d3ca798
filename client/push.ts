import { loadBulkBlake2b } from '../crypto/blake2b-bulk.js';
import { toHex } from '../crypto/bytes.js';
import type { Keyring } from '../crypto/keys.js';
import { NONCE_SIZE } from '../crypto/xchacha.js';
import type { Pieces } from '../protocol/connection.js';
import { PkError } from '../protocol/errors.js';
import { CHUNK_SIZE, chunkedHeader, HEADER_NONCE_SIZE } from '../protocol/extended/chunks.js';
import { DEFAULT_CHANNEL, type Opening, type Receipt } from '../protocol/extended/messages.js';
import type { Session } from '../protocol/extended/session.js';
import { STREAM_VERSION } from '../protocol/piknik/handshake.js';
import type { Channel } from '../protocol/sealing/channel.js';
import { ChunkedContent } from '../protocol/sealing/chunked.js';
import { sealManifest } from '../protocol/sealing/manifest.js';
import { NONCE_PREFIX_SIZE, PiknikStream, piknikStreamHeader } from '../protocol/sealing/piknik-stream.js';
import { isReceiptFor, type StreamTransfer } from '../protocol/sealing/stream.js';
import { count } from '../protocol/units.js';
import { clockProblem } from './clock.js';
import { counting, readContent } from './content.js';
import { channelOf, keysAt, signerOf, type Context } from './context.js';
import { gather } from './gather.js';
import { withLine } from './line.js';
import { sessionFor, type Link } from './link.js';
import { requestPush } from './piknik/streams.js';
import { contentId, withinLimits, type StreamOptions } from './stream-limits.js';

export interface PushOptions extends StreamOptions {
  /** Wait for a puller if there is none. */
  wait?: boolean;
  /** Wait for at least this many pullers. */
  receivers?: number;
}

export interface PushResult {
  /** Bytes of content. */
  size: number;
  /** Pullers that proved that they have the whole stream. Both counts are absent through a piknik relay. */
  confirmed?: number;
  /** piknik pullers, which cannot confirm. The relay says that it sent them everything. */
  unconfirmed?: number;
}

type Seal = (keys: Keyring, content: Pieces) => { opening: Opening; stream: StreamTransfer };

/** The result seals with the time at which it is called, which may be after a long wait. */
async function sealerFor(context: Context, channel: Channel, cid: Uint8Array): Promise<Seal> {
  if (channel.id === DEFAULT_CHANNEL) {
    const createHash = await loadBulkBlake2b();
    return (keys, content) => {
      const header = piknikStreamHeader(keys, context.now(), context.random(NONCE_PREFIX_SIZE));
      return {
        opening: {},
        stream: new PiknikStream(keys, header, cid, createHash).seal(signerOf(keys), content),
      };
    };
  }
  return (keys, content) => {
    const signer = signerOf(keys);
    const head = chunkedHeader('stream', keys.keyId, channel.id, context.random(HEADER_NONCE_SIZE));
    const facts = {
      channel: channel.name,
      time: context.now(),
      device: context.device(),
      type: 'application/octet-stream',
    };
    const manifest = sealManifest({ keys, head, cid }, signer, facts, context.random(NONCE_SIZE));
    return {
      opening: { head, manifest },
      stream: new ChunkedContent(keys, head, cid).seal(signer, gather(content, CHUNK_SIZE)),
    };
  };
}

export async function push(context: Context, content: Pieces, options: PushOptions): Promise<PushResult> {
  const { receivers = 1, wait = options.receivers !== undefined } = options;
  if (!Number.isSafeInteger(receivers) || receivers < 1)
    throw new PkError('invalid', 'a push needs 1 receiver or more');
  const channel = channelOf(context, options);
  const seal = await sealerFor(context, channel, contentId(options));

  return withLine(
    context,
    options,
    async (line) => {
      signerOf(await line.keys());
      if (channel.id !== DEFAULT_CHANNEL) sessionFor(await line.link(), 'a named channel');
      if (wait) sessionFor(await line.link(), 'waiting for pullers');
      const request = async (link: Link): Promise<number> => {
        if (!link.session) return requestPush(link).then(() => 0);
        await link.session.send({ type: 'push', channel: channel.id, wait, receivers });
        line.recovered();
        link.allowWaiting();
        return (await link.session.receive('accepted')).receivers ?? 0;
      };
      // Until the stream starts, nothing has been read that a new connection could not send.
      const accepted = await (wait ? line.retrying(request) : line.asking(request));

      return line.once(async (link) => {
        const problem = link.relayTime && clockProblem(context.now() - link.relayTime(), context.ttl);
        if (problem) options.onWarning?.(problem);
        let size = 0;
        const onCount = (bytes: number): void => line.progress({ phase: 'sending', bytes: (size = bytes) });
        const { opening, stream } = seal(
          keysAt(context, link.epoch),
          counting(readContent(content, link.signal), onCount),
        );
        const pieces = withinLimits(context, link, stream);
        if (!link.session) return sendToPiknik(link, pieces).then(() => ({ size }));

        const { session } = link;
        const expected = Math.max(accepted, receivers);
        const hearing = hearReceipts(session, expected);
        hearing.then(
          () => link.close(new PkError('protocol', 'the relay sent delivered out of turn')),
          link.close,
        );
        await session.send({ type: 'stream', ...opening });
        for await (const piece of pieces) await session.sendData(piece);
        await session.send({ type: 'end' });

        const heard = await hearing;
        const valid = heard.receipts.filter((receipt) => isReceiptFor(stream.end(), receipt));
        const confirmed = new Set(valid.map(({ nonce }) => toHex(nonce))).size;
        const unconfirmed = channel.id === DEFAULT_CHANNEL ? heard.unconfirmed : 0;
        if (confirmed + unconfirmed < expected) {
          throw new PkError(
            'unconfirmed',
            `${confirmed + unconfirmed} of ${count(expected, 'puller')} confirmed the whole stream`,
          );
        }
        return { size, confirmed, unconfirmed };
      });
    },
    STREAM_VERSION,
  );
}

async function sendToPiknik(link: Link, pieces: Pieces): Promise<void> {
  // The relay says no more, so whatever ends this read is the end of the connection.
  link.allowWaiting();
  link.reader
    .atEnd()
    .then(() => link.close(new PkError('connection-lost', 'the relay ended the stream')), link.close);
  for await (const piece of pieces) await link.connection.write([piece]);
}

async function hearReceipts(
  session: Session,
  most: number,
): Promise<{ receipts: Receipt[]; unconfirmed: number }> {
  const receipts: Receipt[] = [];
  for (;;) {
    const message = await session.receive('receipt', 'delivered');
    if (message.type === 'delivered') return { receipts, unconfirmed: message.unconfirmed };
    if (receipts.push(message) > most)
      throw new PkError('protocol', 'the relay sent more receipts than there are pullers');
  }
}
