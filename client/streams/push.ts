import { toHex } from '../../crypto/bytes.js';
import type { Pieces } from '../../protocol/connection.js';
import { PkError } from '../../protocol/errors.js';
import { DEFAULT_CHANNEL, type Offer, type Receipt } from '../../protocol/extended/messages.js';
import type { Session } from '../../protocol/extended/session.js';
import { STREAM_VERSION } from '../../protocol/piknik/handshake.js';
import type { StreamScope } from '../../protocol/sealing/direct.js';
import { isReceiptFor } from '../../protocol/sealing/stream.js';
import { count } from '../../protocol/units.js';
import { checkCopyOptions, type CopyOptions } from '../clips/draft.js';
import { clockProblem } from '../connection/clock.js';
import { sessionFor, type RelayConnection } from '../connection/connection.js';
import { withDialer } from '../connection/dialer.js';
import { counting, readContent } from '../content.js';
import { channelOf, keysAt, signerOf, type Context } from '../context.js';
import { DirectPullers } from '../direct/pusher.js';
import { contentId, lanFor, withinLimits, type StreamOptions } from './limits.js';
import { requestPush } from './piknik-relay.js';
import { sealForPiknik, sealInChunks } from './sealing.js';

export interface PushOptions extends StreamOptions, Pick<CopyOptions, 'name' | 'type' | 'file' | 'size'> {
  /** Compress it, where that pays and every puller can read it. */
  compress?: boolean;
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
  /** Set if it was compressed: the bytes that it then had. */
  compressedSize?: number;
  /** Set if the direct path is on: how many pullers it went to each way. */
  routes?: { direct: number; relay: number };
}

/** The pullers that the relay has accepted. `offers` is set if every one of them made one. */
interface Audience {
  receivers: number;
  offers?: Offer[];
}

const MAX_OFFERS = 10_000;

export async function push(context: Context, content: Pieces, options: PushOptions): Promise<PushResult> {
  const { receivers = 1, wait = options.receivers !== undefined } = options;
  if (!Number.isSafeInteger(receivers) || receivers < 1)
    throw new PkError('invalid', 'a push needs 1 receiver or more');
  checkCopyOptions(options);
  const [channel, cid] = [channelOf(context, options).id, contentId(options)];

  return withDialer(
    context,
    options,
    async (dialer) => {
      signerOf(await dialer.keys());
      if (channel !== DEFAULT_CHANNEL) sessionFor(await dialer.connection(), 'a named channel');
      if (wait) sessionFor(await dialer.connection(), 'waiting for pullers');
      const request = async (connection: RelayConnection): Promise<Audience> => {
        if (!connection.session) return requestPush(connection).then(() => ({ receivers: 0 }));
        await connection.session.send({
          type: 'push',
          channel,
          wait,
          receivers,
          negotiate: connection.notice && true,
        });
        dialer.recovered();
        connection.allowWaiting();
        return hearAudience(connection.session);
      };
      // Until the stream starts, nothing has been read that a new connection could not send.
      const audience = await (wait ? dialer.retrying(request) : dialer.asking(request));

      return dialer.once(async (connection) => {
        const problem =
          connection.relayTime && clockProblem(context.now() - connection.relayTime(), context.ttl);
        if (problem) options.onWarning?.(problem);
        let size = 0;
        const onCount = (bytes: number): void =>
          dialer.progress({
            phase: 'sending',
            bytes: (size = bytes),
            ...(options.size && { total: options.size }),
          });
        const input = counting(readContent(content, connection.signal), onCount);
        const subject = { keys: keysAt(context, connection.epoch), channel, cid };
        if (connection.session) {
          const result = await sendToPk(context, connection, subject, input, {
            ...options,
            ...audience,
            receivers: Math.max(audience.receivers, receivers),
          });
          return { size, ...result };
        }
        await sendToPiknik(
          connection,
          withinLimits(context, connection, await sealForPiknik(context, subject, input)),
        );
        return { size };
      });
    },
    STREAM_VERSION,
  );
}

async function hearAudience(session: Session): Promise<Audience> {
  const { receivers = 0, offers: hasOffers } = await session.receive('accepted');
  if (!hasOffers) return { receivers };
  if (receivers > MAX_OFFERS) throw new PkError('protocol', 'the relay sent too long a list');
  const offers: Offer[] = [];
  while (offers.length < receivers) offers.push(await session.receive('offer'));
  return { receivers, offers };
}

async function sendToPk(
  context: Context,
  connection: RelayConnection,
  subject: StreamScope,
  input: Pieces,
  options: PushOptions & Audience,
): Promise<Omit<PushResult, 'size'>> {
  const session = sessionFor(connection, 'this push');
  const { receivers, offers } = options;
  const compress = offers && (options.compress ?? context.compress);
  const chunked =
    (offers ?? subject.channel !== DEFAULT_CHANNEL)
      ? await sealInChunks(context, subject, channelOf(context, options), input, { ...options, compress })
      : undefined;
  const stream = chunked?.stream ?? (await sealForPiknik(context, subject, input));
  const lan = await lanFor(context, options);
  const direct = new DirectPullers(context, subject, offers ?? [], connection.signal);
  if (lan && chunked) await direct.listen(lan, chunked.key);

  const hearing = hearReceipts(session, receivers, direct.drop);
  hearing.then(
    () => connection.close(new PkError('protocol', 'the relay sent delivered out of turn')),
    connection.close,
  );
  await session.send({ type: 'stream', ...chunked?.opening(direct.place) });
  const seats = await direct.meet();
  if (seats.length > 0) await session.send({ type: 'bypass', seats });
  const routes = { direct: seats.length, relay: receivers - seats.length };
  for await (const piece of withinLimits(context, connection, stream)) {
    await (routes.direct === 0
      ? session.sendData(piece)
      : Promise.all([direct.send(piece), routes.relay > 0 && session.sendData(piece)]));
    connection.signal.throwIfAborted();
    if (direct.count + routes.relay === 0)
      throw new PkError('no-receivers', 'every puller left before the end of the stream');
  }
  direct.finish();
  await session.send({ type: 'end' });

  const heard = await hearing;
  const valid = heard.receipts.filter((receipt) => isReceiptFor(stream.end(), receipt));
  const confirmed = new Set(valid.map(({ nonce }) => toHex(nonce))).size;
  const unconfirmed = chunked ? 0 : heard.unconfirmed;
  if (confirmed + unconfirmed < receivers)
    throw new PkError(
      'unconfirmed',
      `${confirmed + unconfirmed} of ${count(receivers, 'puller')} confirmed the whole stream`,
    );
  return {
    confirmed,
    unconfirmed,
    ...(compress && { compressedSize: stream.sealedBytes() }),
    ...((options.direct ?? context.direct) && { routes }),
  };
}

async function sendToPiknik(connection: RelayConnection, pieces: Pieces): Promise<void> {
  // The relay says no more, so whatever ends this read is the end of the connection.
  connection.allowWaiting();
  connection.reader
    .atEnd()
    .then(
      () => connection.close(new PkError('connection-lost', 'the relay ended the stream')),
      connection.close,
    );
  for await (const piece of pieces) await connection.transport.write([piece]);
}

async function hearReceipts(
  session: Session,
  most: number,
  onLeft: (seat: number) => void,
): Promise<{ receipts: Receipt[]; unconfirmed: number }> {
  const receipts: Receipt[] = [];
  for (;;) {
    const message = await session.receive('receipt', 'left', 'delivered');
    if (message.type === 'delivered') return { receipts, unconfirmed: message.unconfirmed };
    if (message.type === 'left') onLeft(message.seat);
    else if (receipts.push(message) > most)
      throw new PkError('protocol', 'the relay sent more receipts than there are pullers');
  }
}
