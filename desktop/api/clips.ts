// What the local API does on the relay.

import { copy } from '../../client/clips/copy.js';
import type { ClipInfo } from '../../client/clips/info.js';
import { pasteBytes } from '../../client/clips/paste.js';
import { piecesOfBytes } from '../../client/content.js';
import type { Context } from '../../client/context.js';
import { NO_BYTES } from '../../crypto/bytes.js';
import { describe, hasCode, PkError } from '../../protocol/errors.js';
import { formatSize } from '../../protocol/units.js';
import { isIgnored, type SyncSettings } from '../agent/policy.js';
import { HttpError, type Grant } from './access.js';

/** One request, or one WebSocket. */
export interface Call extends Grant {
  context: Context;
  settings: SyncSettings;
  signal: AbortSignal;
}

export const tooLarge = ({ maxBytes }: SyncSettings): HttpError =>
  new HttpError(413, `it is over ${formatSize(maxBytes)}, the [Sync] MaxBytes`);

export function httpErrorOf(error: unknown): HttpError {
  if (error instanceof HttpError) return error;
  if (hasCode(error, 'too-large', 'store-full')) return new HttpError(413, error.message);
  if (hasCode(error, 'invalid', 'limit')) return new HttpError(400, error.message);
  return new HttpError(hasCode(error, 'denied', 'config') ? 403 : 502, describe(error));
}

/** No bytes if the channel is empty. A read-once clip is spent only with `spends`, and is otherwise left unseen. */
export async function fetchClip(
  { context, settings, channel, signal }: Call,
  spends: boolean,
): Promise<Uint8Array> {
  const onClip = ({ size, once, retired }: ClipInfo): void => {
    if (retired)
      throw new HttpError(
        409,
        "the clip is from before the group's keys were changed, so a revoked device may have made it. Copy it again",
      );
    if (once && !spends) throw new PkError('empty', 'the clip can be read only once');
    if (size > settings.maxBytes) throw tooLarge(settings);
  };
  const cancel = new AbortController();
  // The caller is better told of an outage than kept waiting through it.
  const options = {
    channel,
    onClip,
    onRetry: (cause: Error) => cancel.abort(cause),
    signal: AbortSignal.any([signal, cancel.signal]),
  };
  return pasteBytes(context, options).catch((error: unknown) =>
    hasCode(error, 'empty', 'expired') ? NO_BYTES : Promise.reject(error as Error),
  );
}

export async function storeClip(
  { context, settings, channel, signal }: Call,
  bytes: Uint8Array,
  ttl?: number,
): Promise<void> {
  if (!settings.sends) throw new HttpError(403, 'this agent only receives');
  // A command that fails before a pipe gives nothing, and that must not cost the history.
  if (bytes.length === 0) throw new HttpError(400, 'the body is empty. `pk clear` empties a channel');
  if (isIgnored(settings, { bytes })) throw new HttpError(403, 'it matches [Sync] Ignore, and was not sent');
  await copy(context, piecesOfBytes(bytes), { channel, signal, ttl, automatic: true });
}
