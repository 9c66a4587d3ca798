// The relay's side of piknik's five operations. A failure ends in a silent close, as the protocol has it.
import { toHex, u64, u8 } from '../../crypto/bytes.js';
import { randomBytes } from '../../crypto/primitives.js';
import { onAbort } from '../../protocol/abort.js';
import { hasCode, PkError } from '../../protocol/errors.js';
import { DEFAULT_CHANNEL, TOKEN_SIZE } from '../../protocol/extended/messages.js';
import {
  authenticatedFields,
  encodeBlobHeader,
  readBlobHeader,
  verifyBlob,
  type BlobHeader,
} from '../../protocol/piknik/blob.js';
import {
  checkMac,
  MAC_SIZE,
  Opcode,
  replyMac,
  requestMac,
  STREAM_VERSION,
  type Handshake,
} from '../../protocol/piknik/handshake.js';
import { ACCEPTED, PullAnswer, PushAnswer, StreamScanner } from '../../protocol/piknik/stream.js';
import { SECOND } from '../../protocol/units.js';
import { openWhenFree } from '../clips/open-clip.js';
import { withUpload } from '../clips/upload-writer.js';
import { checkClipSize, checkStreamSize, streamDeadline } from '../limits.js';
import type { Exchange, Peer, Services } from '../peer.js';

export async function readPiknikRequest(peer: Peer, handshake: Handshake, opcode: number): Promise<Exchange> {
  const isStream = opcode === Opcode.push || opcode === Opcode.pull;
  if (!Object.values<number>(Opcode).includes(opcode)) throw new PkError('protocol', 'an unknown operation');
  if (isStream && handshake.version !== STREAM_VERSION)
    throw new PkError('protocol', 'a stream needs version 7');

  const h2 = await peer.reader.own(MAC_SIZE);
  const reply: Reply = (fields) => replyMac(handshake, h2, fields);
  if (opcode === Opcode.copy) {
    const header = await readBlobHeader(peer.reader, await peer.reader.uint(8));
    checkMac(h2, requestMac(handshake, opcode, authenticatedFields(header)));
    return (services) => copy(peer, services, header, reply);
  }
  checkMac(h2, requestMac(handshake, opcode));
  if (opcode === Opcode.push) return (services) => push(peer, services);
  if (opcode === Opcode.pull) return (services) => pull(peer, services);
  return (services) => paste(peer, services, opcode === Opcode.move, reply);
}

type Reply = (fields?: Uint8Array[]) => Uint8Array;

async function copy(
  peer: Peer,
  { store, verifier, limits, permissions, authorize }: Services,
  header: BlobHeader,
  reply: Reply,
): Promise<void> {
  const { length, signature, timestamp } = header;
  authorize('copy', DEFAULT_CHANNEL);
  checkClipSize(length, limits);
  await withUpload(
    peer,
    store,
    { channel: DEFAULT_CHANNEL, head: signature, length, ...permissions.upload },
    async (writer) => {
      await verifyBlob(verifier, header, peer.reader.take(length), (piece) => writer.append(piece));
      await writer.commit({ time: Math.min(timestamp * SECOND, Number.MAX_SAFE_INTEGER) });
    },
  );
  await peer.connection.write([reply()]);
}

async function paste(
  peer: Peer,
  { store, permissions, authorize }: Services,
  move: boolean,
  reply: Reply,
): Promise<void> {
  const { connection } = peer;
  authorize(move ? 'move' : 'paste', DEFAULT_CHANNEL);
  const request = {
    channel: DEFAULT_CHANNEL,
    move,
    readOnly: permissions.allow === 'read',
    since: permissions.since,
    claim: toHex(randomBytes(TOKEN_SIZE)),
  };
  const opened = await openWhenFree(peer, store, request).catch((error: unknown) => {
    if (!hasCode(error, 'empty', 'expired', 'busy', 'denied')) throw error;
  });
  if (typeof opened !== 'object') return connection.write([reply(), u64(0)]);
  try {
    const { length, time, head } = opened.clip;
    const header = { length, timestamp: Math.floor(time / SECOND), signature: head };
    const preamble = [reply(authenticatedFields(header)), encodeBlobHeader(header)];
    for await (const piece of opened.read(0)) await connection.write([...preamble.splice(0), piece]);
    // piknik's clients cannot confirm, so sent is the most that can be known.
    if (opened.claimed) await opened.consume();
  } finally {
    await opened.close();
  }
}

async function push(peer: Peer, { hub, limits, authorize }: Services): Promise<void> {
  authorize('push', DEFAULT_CHANNEL);
  const { connection, reader } = peer;
  const broadcast = await hub.begin(DEFAULT_CHANNEL, { receivers: 1 }).catch(async (error: unknown) => {
    await connection.write([u8(hasCode(error, 'busy') ? PushAnswer.anotherPush : PushAnswer.nobodyPulling)]);
    throw error;
  });
  const deadline = streamDeadline(limits, peer.close);
  onAbort(broadcast.deserted, peer.close);
  onAbort(peer.signal, () => broadcast.close());
  try {
    await connection.write([u8(ACCEPTED)]);
    broadcast.open({});
    for (const scanner = new StreamScanner(); !scanner.ended;) {
      const piece = scanner.scan(await reader.some(Infinity));
      checkStreamSize(scanner.sealedBytes, limits);
      await broadcast.send(piece, scanner.ended);
    }
  } finally {
    deadline.stop();
    broadcast.close();
  }
}

async function pull(peer: Peer, { hub, authorize }: Services): Promise<void> {
  authorize('pull', DEFAULT_CHANNEL);
  const { connection, reader } = peer;
  const seat = await hub.join(DEFAULT_CHANNEL, peer.close).catch(async (error: unknown) => {
    await connection.write([u8(hasCode(error, 'busy') ? PullAnswer.underWay : PullAnswer.tooMany)]);
    throw error;
  });
  try {
    // A puller has nothing more to say, so whatever ends this read is its departure.
    const departed = (): void => {
      peer.close(new PkError('connection-lost', 'the puller left'));
      seat.leave('lost');
    };
    connection.setPatience({ read: Infinity });
    reader.atEnd().then(departed, departed);

    await connection.write([u8(ACCEPTED)]);
    await peer.waitFor(seat.opening());
    for await (const piece of seat.pieces) await connection.write([piece]);
    seat.leave('unconfirmed');
  } finally {
    seat.leave('lost');
  }
}
