// Where a new link says that its relay is.
import type { Served } from '../../client/links/context.js';
import type { PlaceOf } from '../../client/links/make.js';
import { PkError } from '../../protocol/errors.js';
import { pagePlace } from '../../protocol/links/address.js';
import type { Config } from '../config/config.js';
import { publicUrlOf } from '../config/public-url.js';
import { checking } from '../config/values.js';
import { isOutside, obstacle, pageOf, reachOf, type Reach } from '../reach.js';

/** Whoever serves a link's page gets its secret, so the address must not be the word of someone on the path. */
function isBelieved(
  { endpoint: { address, url }, open }: Reach,
  place: string,
  { isPinned }: Served,
  { proxy }: Config,
): boolean {
  const isSameHost = new URL(place).hostname.replace(/^\[|\]$/g, '') === address.host.toLowerCase();
  return isPinned || isSameHost || url?.protocol === 'wss:' || (open !== undefined && !proxy);
}

export function placeOfLinks(config: Config): PlaceOf {
  return async (served, { onWarning }) => {
    const own = checking(config, () => publicUrlOf(config));
    if (own) return own;
    const reach = await reachOf(config);
    const named = served.url === undefined ? undefined : pagePlace(served.url);
    if (named && isBelieved(reach, named, served, config)) return named;
    if (named) {
      const message = `the relay says that its page is at ${named}, which this connection cannot prove. If that is right, set PublicUrl in this machine's file too`;
      onWarning?.(new PkError('unverified', message));
    }
    const page = pageOf(reach, served.page);
    const { address, url, text } = reach.endpoint;
    if (page && (url || isOutside(page) || obstacle(reach))) return page.href;
    const outside = reach.open === 'everywhere' ? reach.elsewhere[0] : undefined;
    return `pk://${outside ?? (address.host ? text : `127.0.0.1:${address.port}`)}/`;
  };
}
