// A paste or a move through piknik's relay, which deletes a moved clip before it sends it.
import { describe, hasCode, PkError } from '../../protocol/errors.js';
import { DEFAULT_CHANNEL } from '../../protocol/extended/messages.js';
import { verifyBlob, type BlobHeader } from '../../protocol/piknik/blob.js';
import { openBlob } from '../../protocol/sealing/blob.js';
import { CheckedSpool, type Spool } from '../../protocol/spool.js';
import { SECOND } from '../../protocol/units.js';
import type { RelayConnection } from '../connection/connection.js';
import { withDialer, type Dialer } from '../connection/dialer.js';
import { counting, deliver } from '../content.js';
import { keysAt, type CallOptions, type Context } from '../context.js';
import { checkFresh, describeClip, type ClipInfo, type OpenSink } from './info.js';
import { PIKNIK_RETRIES, requestBlob, storeBlob } from './piknik-wire.js';

export async function pasteFromPiknik(
  context: Context,
  dialer: Dialer,
  openSink: OpenSink,
  options: CallOptions & { onClip?: (info: ClipInfo) => void },
  move: boolean,
): Promise<ClipInfo> {
  let spool = new CheckedSpool(context.createSpool());
  const receive = async (connection: RelayConnection): Promise<BlobHeader> => {
    await spool.close();
    spool = new CheckedSpool(context.createSpool());
    const header = await requestBlob(connection, move);
    if (!header) throw new PkError('empty', 'the clipboard is empty');
    const onCount = (bytes: number): void =>
      dialer.progress({ phase: 'receiving', bytes, total: header.length });
    await verifyBlob(
      keysAt(context).verifier,
      header,
      counting(connection.reader.take(header.length), onCount),
      (piece) => spool.append(piece),
    );
    return header;
  };

  try {
    const header = await (move
      ? dialer.once(receive).catch(reportLoss)
      : dialer.retrying(receive, PIKNIK_RETRIES));
    dialer.hangUp();
    try {
      const { length, signature: head, timestamp } = header;
      const info = describeClip(context, DEFAULT_CHANNEL, {
        sequence: 0,
        head,
        length,
        time: timestamp * SECOND,
      });
      checkFresh(context, info);
      const content = await openBlob(keysAt(context), spool);
      options.onClip?.(info);
      const onCount = (bytes: number): void => dialer.progress({ phase: 'writing', bytes, total: info.size });
      await deliver(counting(content, onCount), await openSink(info, move), options.signal);
      return info;
    } catch (cause) {
      if (!move) throw cause;
      const outcome = await restore(context, header, spool).catch(
        (error: unknown) => `storing it again failed (${describe(error)}), so it is lost`,
      );
      const code = cause instanceof PkError ? cause.code : 'aborted';
      throw new PkError(code, `${describe(cause)}. piknik's relay had deleted the clip, and ${outcome}`, {
        cause,
      });
    }
  } finally {
    await spool.close();
  }
}

function reportLoss(cause: unknown): never {
  if (!hasCode(cause, 'connection-lost', 'timeout', 'spool')) throw cause;
  throw new PkError(
    cause.code,
    `${cause.message}. piknik's relay deletes before it sends, so the clip may be lost`,
    { cause },
  );
}

/** Puts a verified blob back, with its own time. It runs even after an abort. Returns what became of the clip. */
async function restore(context: Context, header: BlobHeader, spool: Spool): Promise<string> {
  const newer = await withDialer(context, {}, (dialer) =>
    dialer.once((connection) => requestBlob(connection, false)),
  );
  if (newer) return 'a newer one has taken its place, so it was not stored again';
  await withDialer(context, {}, (dialer) =>
    dialer.once((connection) => storeBlob(connection, header, spool, dialer.progress)),
  );
  return 'it has been stored again';
}
