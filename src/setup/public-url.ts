// The relay's `PublicUrl`, for a link or an invitation.
import type { Served } from '../../client/connection/invitation.js';
import { PkError } from '../../protocol/errors.js';
import { pageBase } from '../../protocol/links/address.js';
import type { Config } from '../config/config.js';
import type { Reach } from './reach.js';

/** Whoever serves a page gets the secret in its address, so that must not be the word of someone on the path. */
export function believedUrl(
  { endpoint: { address, url }, open }: Reach,
  { url: named, isPinned }: Served,
  { proxy }: Config,
  onWarning?: (warning: PkError) => void,
): string | undefined {
  const place = named === undefined ? undefined : pageBase(named);
  if (!place) return undefined;
  const isSameHost = new URL(place).hostname.replace(/^\[|\]$/g, '') === address.host.toLowerCase();
  if (isPinned || isSameHost || url?.protocol === 'wss:' || (open !== undefined && !proxy)) return place;
  const message = `the relay says that its page is at ${place}, which this connection cannot prove. If that is right, set PublicUrl in this machine's file too`;
  onWarning?.(new PkError('unverified', message));
  return undefined;
}
