import { onAbort } from '../../protocol/abort.js';
import type { Address, Pieces } from '../../protocol/connection.js';
import { connectionClosed, PkError } from '../../protocol/errors.js';
import { DEFAULT_CHANNEL, type Offer } from '../../protocol/extended/messages.js';
import type { Session } from '../../protocol/extended/session.js';
import { STREAM_VERSION } from '../../protocol/piknik/handshake.js';
import { openCard, type ResumingCard, type StreamScope } from '../../protocol/sealing/direct.js';
import { isReceiptFor, type StreamTransfer } from '../../protocol/sealing/stream.js';
import { count } from '../../protocol/units.js';
import { checkCopyOptions, type CopyOptions } from '../clips/draft.js';
import { clockProblem } from '../connection/clock.js';
import { sessionFor, type RelayConnection } from '../connection/connection.js';
import { withDialer, type Dialer } from '../connection/dialer.js';
import { counting, readContent } from '../content.js';
import { channelOf, keysAt, signerOf, type Context } from '../context.js';
import { DirectPullers } from '../direct/race-pusher.js';
import { relayPath } from '../paths/path.js';
import { Sender } from '../paths/sender.js';
import { Pool } from '../paths/window.js';
import type { Lan } from '../platform.js';
import { contentId, prepareDirect, withinLimits, type StreamOptions } from './limits.js';
import { requestPush } from './piknik-relay.js';
import { sendToPiknik, sendToPk, type Delivery } from './push-once.js';
import { sealForPiknik, sealInChunks, type Chunked } from './sealing.js';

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
  /** Set if the direct path is on: how many pullers it was going to each way when it ended. */
  routes?: { direct: number; relay: number };
  /** Set with `routes` for a stream that can change its way: the sealed bytes that went directly, to all pullers. */
  directBytes?: number;
}

/** The pullers that the relay has accepted. `offers` is set if every one of them made one. */
interface Audience {
  receivers: number;
  offers?: Offer[];
  seen?: Address;
}

interface Pushing {
  context: Context;
  dialer: Dialer;
  connection: RelayConnection;
  scope: StreamScope;
  lan: Lan | undefined;
  input: Pieces;
  /** Ends a wait for `input`. */
  over: AbortController;
  options: PushOptions;
}

type Sent = Omit<PushResult, 'size'>;

const MAX_OFFERS = 10_000;

export async function push(given: Context, content: Pieces, options: PushOptions): Promise<PushResult> {
  const { receivers = 1, wait = options.receivers !== undefined } = options;
  if (!Number.isSafeInteger(receivers) || receivers < 1)
    throw new PkError('invalid', 'a push needs 1 receiver or more');
  checkCopyOptions(options);
  const { context, lan } = await prepareDirect(given, options);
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
        // A resumable stream outlives this connection, and so must its input.
        const over = new AbortController();
        const input = counting(readContent(content, over.signal), onCount);
        const scope = { keys: keysAt(context, connection.epoch), channel, cid };
        const pushing = { context, dialer, connection, scope, lan, input, over, options };
        try {
          const result = await (connection.session
            ? send(pushing, { ...audience, receivers: Math.max(audience.receivers, receivers) })
            : sendThroughPiknik(pushing));
          return { size, ...result };
        } finally {
          over.abort(connectionClosed());
        }
      });
    },
    STREAM_VERSION,
  );
}

async function hearAudience(session: Session): Promise<Audience> {
  const { receivers = 0, offers: hasOffers, seen } = await session.receive('accepted');
  if (!hasOffers) return { receivers };
  if (receivers > MAX_OFFERS) throw new PkError('protocol', 'the relay sent too long a list');
  const offers: Offer[] = [];
  while (offers.length < receivers) offers.push(await session.receive('offer'));
  return { receivers, offers, seen };
}

/** The pieces of a stream that ends with its connection. */
function overOneConnection({ context, connection, over }: Pushing, stream: StreamTransfer): Pieces {
  onAbort(connection.signal, (reason) => over.abort(reason));
  return withinLimits(context, stream, connection.close);
}

async function sendThroughPiknik(pushing: Pushing): Promise<Sent> {
  const { context, connection, scope, input } = pushing;
  await sendToPiknik(connection, overOneConnection(pushing, await sealForPiknik(context, scope, input)));
  return {};
}

/** The pullers' offers decide the format, and whether the stream can be resumed. */
async function send(pushing: Pushing, { receivers, offers, seen }: Audience): Promise<Sent> {
  const { context, connection, scope, lan, input, options } = pushing;
  const compress = offers && (options.compress ?? context.compress);
  const cards = (offers ?? []).map(({ card }) => card && openCard(scope, card));
  const resuming = cards.filter((card, seat): card is ResumingCard =>
    Boolean(offers?.[seat]?.resumes && card?.secret),
  );
  const pool = new Set(resuming.map(({ token }) => token)).size === receivers ? new Pool() : undefined;
  const chunked =
    (offers ?? scope.channel !== DEFAULT_CHANNEL)
      ? await sealInChunks(context, scope, channelOf(context, options), input, { ...options, compress }, pool)
      : undefined;
  const stream = chunked?.stream ?? (await sealForPiknik(context, scope, input));

  let delivery: Delivery & Pick<Sent, 'directBytes'>;
  if (chunked && pool) {
    delivery = await sendResumably(pushing, chunked, { pool, cards: resuming, seen });
  } else {
    const direct = new DirectPullers(context, cards, connection.signal);
    if (lan && chunked) await direct.listen(lan, chunked.key, connection.transport.ends?.()?.local.host);
    const transfer = { ...stream, pieces: overOneConnection(pushing, stream) };
    delivery = await sendToPk(connection, chunked?.opening({ direct: direct.place }) ?? {}, transfer, {
      receivers,
      direct,
    });
  }

  const { confirmed, unconfirmed, direct, ...rest } = delivery;
  if (confirmed + unconfirmed < receivers)
    throw new PkError(
      'unconfirmed',
      `${confirmed + unconfirmed} of ${count(receivers, 'puller')} confirmed the whole stream`,
    );
  return {
    confirmed,
    unconfirmed,
    ...(compress && { compressedSize: stream.sealedBytes() }),
    ...((options.direct ?? context.direct) && { routes: { direct, relay: receivers - direct }, ...rest }),
  };
}

async function sendResumably(
  { context, dialer, connection, scope, lan, options }: Pushing,
  { stream, key, ...chunked }: Chunked,
  { pool, cards, seen }: { pool: Pool; cards: ResumingCard[]; seen?: Address },
): Promise<Delivery & Pick<Sent, 'directBytes'>> {
  const direct = lan && cards.some(({ port }) => port) ? { lan, key } : undefined;
  const resumable = { shared: cards.length > 1, direct: direct !== undefined };
  const opening = { ...chunked.opening({ resumable }), resumable: true };
  const first = relayPath(connection);
  first.vantage.seen = seen;
  dialer.outlastCall();
  // A failure shows to whoever reads the path.
  first.session.send({ type: 'stream', ...opening }).catch(() => undefined);
  const sender: Sender = new Sender(
    { context, scope, opening, direct, onRetry: options.onRetry },
    {
      chunks: withinLimits(context, stream, (error) => sender.fail(error)),
      pool,
      isReceipt: (receipt) => isReceiptFor(stream.end(), receipt),
    },
    first,
    cards,
  );
  const confirmations = await sender.confirmations.finally(onAbort(options.signal, sender.fail));
  return {
    confirmed: confirmations.length,
    unconfirmed: 0,
    direct: confirmations.filter(({ direct }) => direct).length,
    directBytes: confirmations.reduce((sum, { directBytes }) => sum + directBytes, 0),
  };
}
