// The relay's side of piknik's five operations. A failure ends in a silent close, as the protocol has it.
import { u64, u8 } from '../crypto/bytes.js';
import { onAbort } from '../protocol/abort.js';
import { hasCode, PkError } from '../protocol/errors.js';
import {
  authenticatedFields,
  encodeBlobHeader,
  readBlobHeader,
  verifyBlob,
  type BlobHeader,
} from '../protocol/piknik/blob.js';
import {
  checkMac,
  MAC_SIZE,
  Opcode,
  replyMac,
  requestMac,
  STREAM_VERSION,
  type Handshake,
} from '../protocol/piknik/handshake.js';
import { ACCEPTED, PullAnswer, PushAnswer, StreamScanner } from '../protocol/piknik/stream.js';
import { SECOND } from '../protocol/units.js';
import { checkClipSize, checkStreamSize, streamDeadline } from './limits.js';
import type { Peer, Services } from './peer.js';

/** A request that has authenticated, ready to be carried out. */
export type Exchange = (services: Services) => Promise<void>;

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
  { store, verifier, limits }: Services,
  header: BlobHeader,
  reply: Reply,
): Promise<void> {
  checkClipSize(header.length, limits);
  const upload = await store.begin();
  try {
    await verifyBlob(verifier, header, peer.reader.take(header.length), (piece) => upload.append(piece));
    await upload.commit({ head: header.signature, time: header.timestamp * SECOND });
    await peer.connection.write([reply()]);
  } finally {
    await upload.close();
  }
}

async function paste({ connection }: Peer, { store }: Services, move: boolean, reply: Reply): Promise<void> {
  const opened = await store.open({ claim: move }).catch((error: unknown) => {
    if (!hasCode(error, 'empty', 'expired', 'busy')) throw error;
  });
  if (!opened) return connection.write([reply(), u64(0)]);
  try {
    const { length, time, head } = opened.clip;
    const header = { length, timestamp: Math.floor(time / SECOND), signature: head };
    const preamble = [reply(authenticatedFields(header)), encodeBlobHeader(header)];
    for await (const piece of opened.read()) await connection.write([...preamble.splice(0), piece]);
    // piknik's clients cannot confirm, so sent is the most that can be known.
    if (move) await opened.consume();
  } finally {
    await opened.close();
  }
}

async function push(peer: Peer, { hub, limits }: Services): Promise<void> {
  const { connection, reader } = peer;
  const broadcast = await hub.begin('', { receivers: 1 }).catch(async (error: unknown) => {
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
      await broadcast.send(piece);
    }
    // Nothing can be told to this pusher, so it does not wait for the pullers' outcomes.
    void broadcast.finish();
  } finally {
    deadline.stop();
    broadcast.close();
  }
}

async function pull(peer: Peer, { hub }: Services): Promise<void> {
  const { connection, reader } = peer;
  const seat = await hub.join('', peer.close).catch(async (error: unknown) => {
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
