// Copy, paste and move in piknik's protocol.
import { u8 } from '../../crypto/bytes.js';
import { hasCode, PkError } from '../../protocol/errors.js';
import {
  authenticatedFields,
  encodeBlobHeader,
  readBlobHeader,
  type BlobHeader,
} from '../../protocol/piknik/blob.js';
import { checkMac, MAC_SIZE, Opcode, replyMac, requestMac } from '../../protocol/piknik/handshake.js';
import type { Spool } from '../../protocol/spool.js';
import type { RelayConnection } from '../connection/connection.js';
import { counting } from '../content.js';
import type { Progress } from '../context.js';

/** piknik's relay refuses by closing, which looks like a cut. So it gets only a few tries. */
export const PIKNIK_RETRIES = { attempts: 3 };

export async function storeBlob(
  connection: RelayConnection,
  header: BlobHeader,
  spool: Spool,
  onProgress: (progress: Progress) => void,
): Promise<void> {
  const { transport, reader, handshake } = connection;
  const h2 = requestMac(handshake, Opcode.copy, authenticatedFields(header));
  const preamble = [u8(Opcode.copy), h2, encodeBlobHeader(header)];
  const onCount = (bytes: number): void => onProgress({ phase: 'sending', bytes, total: header.length });
  try {
    for await (const piece of counting(spool.read(), onCount))
      await transport.write([...preamble.splice(0), piece]);
    checkMac(await reader.exactly(MAC_SIZE), replyMac(handshake, h2));
  } catch (cause) {
    if (!hasCode(cause, 'connection-lost')) throw cause;
    const likely =
      "the clip was not stored. It may be over the relay's -maxlen, or the relay may have another SignPk";
    throw new PkError('connection-lost', likely, { cause });
  }
}

/** Returns the header of the stored blob, which follows on the connection's reader, or `undefined` if there is none. */
export async function requestBlob(
  { transport, reader, handshake }: RelayConnection,
  move: boolean,
): Promise<BlobHeader | undefined> {
  const opcode = move ? Opcode.move : Opcode.paste;
  const h2 = requestMac(handshake, opcode);
  await transport.write([u8(opcode), h2]);
  const h3 = await reader.own(MAC_SIZE);
  const length = await reader.uint(8);
  const header = length > 0 ? await readBlobHeader(reader, length) : undefined;
  checkMac(h3, replyMac(handshake, h2, header && authenticatedFields(header)));
  return header;
}
