import { request } from '../../client/links/make.js';
import { MiB } from '../../crypto/bytes.js';
import { formatSize } from '../../protocol/units.js';
import { clientContext } from '../config/client.js';
import { callOf, configOf, type Invocation } from '../invocation.js';
import { baseOfLinks } from '../links/base.js';
import { lifeLeft, showLink } from '../links/show.js';

export async function run(invocation: Invocation): Promise<void> {
  const { ttl, maxlen, note } = invocation.flags;
  const config = configOf(invocation);
  const maxBytes = maxlen === undefined ? undefined : Math.min(maxlen * MiB, Number.MAX_SAFE_INTEGER);
  const made = await request(clientContext(config), baseOfLinks(config), {
    ...callOf(invocation),
    ttl,
    maxBytes,
    note,
  });
  await showLink(invocation, { event: 'requested', ...made }, [
    `Whoever has this link can send you ${formatSize(made.maxBytes)} in all, for ${lifeLeft(made)}.`,
    `They ${made.link.startsWith('pk:') ? '' : 'open it, or '}run: pk send -to 'LINK' PATH`,
    `You take it, before the link expires, with: pk receive -wait -o . ${made.id.slice(0, 8)}`,
  ]);
}
