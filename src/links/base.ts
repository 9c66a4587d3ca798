// Where a new link says that its relay is.
import type { BaseOf } from '../../client/links/make.js';
import type { Config } from '../config/config.js';
import { publicUrlOf } from '../config/public-url.js';
import { checking } from '../config/values.js';
import { believedUrl } from '../setup/public-url.js';
import { isOutside, obstacle, pageOf, reachOf } from '../setup/reach.js';

export function baseOfLinks(config: Config): BaseOf {
  return async (served, { onWarning }) => {
    const own = checking(config, () => publicUrlOf(config));
    if (own) return own;
    const reach = await reachOf(config);
    const named = believedUrl(reach, served, config, onWarning);
    if (named) return named;
    const page = pageOf(reach, served.page);
    const { address, url, text } = reach.endpoint;
    if (page && (url || isOutside(page) || obstacle(reach))) return page.href;
    const outside = reach.open === 'everywhere' ? reach.elsewhere[0] : undefined;
    return `pk://${outside ?? (address.host ? text : `127.0.0.1:${address.port}`)}/`;
  };
}
