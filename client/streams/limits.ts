import { utf8 } from '../../crypto/bytes.js';
import { Deadline } from '../../io/deadline.js';
import type { Pieces } from '../../protocol/connection.js';
import { PkError } from '../../protocol/errors.js';
import type { StreamTransfer } from '../../protocol/sealing/stream.js';
import { formatDuration, formatSize } from '../../protocol/units.js';
import type { CallOptions, Context } from '../context.js';
import { withNamedPorts } from '../direct/card.js';
import type { Lan } from '../platform.js';

export interface StreamOptions extends CallOptions {
  /** A label that both ends must share, 128 bytes at most. It is never sent. */
  cid?: string;
  /** Try the direct path, which the other end must want too. The default is the configuration's `direct`. */
  direct?: boolean;
}

const MAX_CID_SIZE = 128;

export function contentId({ cid = '' }: StreamOptions): Uint8Array {
  const bytes = utf8(cid);
  if (bytes.length > MAX_CID_SIZE)
    throw new PkError('limit', `a content id (-cid) is ${MAX_CID_SIZE} bytes at most`, { reason: 'cid' });
  return bytes;
}

/** The networks for the direct path, if it is wanted and may be tried, and a context that can cross a NAT to it. */
export async function prepareDirect(
  context: Context,
  { direct = context.direct }: StreamOptions,
): Promise<{ context: Context; lan?: Lan }> {
  const lan = direct ? await context.lan?.() : undefined;
  return { context: lan ? withNamedPorts(context) : context, lan };
}

/** The stream's pieces, for as long as it keeps within this client's own limits. `fail` ends a wait for the next piece. */
export async function* withinLimits(
  context: Context,
  stream: StreamTransfer,
  fail: (error: PkError) => void,
): Pieces {
  const deadline = new Deadline((limit) => {
    fail(
      new PkError('limit', `the stream ran past ${formatDuration(limit)}, this client's MaxStreamDuration`),
    );
  }, context.maxStreamDuration).start();
  try {
    for await (const piece of stream.pieces) {
      if (stream.sealedBytes() > context.maxStreamBytes) {
        const limit = formatSize(context.maxStreamBytes);
        throw new PkError('too-large', `the stream is over ${limit}, this client's MaxStreamBytes`);
      }
      yield piece;
    }
  } finally {
    deadline.stop();
  }
}
