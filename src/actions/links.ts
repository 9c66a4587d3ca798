import { deleteLink, links, type LinkInfo } from '../../client/links/list.js';
import { count, formatSize } from '../../protocol/units.js';
import { callOf, contextOf, type Invocation } from '../invocation.js';
import { lifeLeft } from '../links/show.js';
import { formatTable } from '../terminal/table.js';

function row(link: LinkInfo): string[] {
  const { id, kind, state, device = '-', name, size, maxBytes = 0, fetches = 0, uploads = 0, waiting } = link;
  const isRequest = kind === 'request';
  return [
    id.slice(0, 8),
    [kind, link.once && 'once', link.password && 'password'].filter(Boolean).join(', '),
    state === 'open' ? lifeLeft(link) : state,
    isRequest ? `${formatSize(size)} of ${formatSize(maxBytes)}` : formatSize(size),
    isRequest
      ? `${count(uploads, 'upload')}, ${waiting} waiting`
      : `${fetches} ${fetches === 1 ? 'fetch' : 'fetches'}`,
    device,
    name ?? '',
  ];
}

export async function run(invocation: Invocation): Promise<void> {
  const { flags, reporter } = invocation;
  const context = contextOf(invocation);
  if (flags.delete !== undefined) {
    const { id, waiting } = await deleteLink(context, flags.delete, callOf(invocation));
    if (waiting)
      reporter.warn(`with the request went ${count(waiting, 'upload')} that nobody had taken`, true);
    return reporter.done({ event: 'deleted', id }, 'The link is deleted.');
  }
  const all = await links(context, { ...callOf(invocation), all: flags.all });
  await reporter.answer(
    all.map((link) => ({ event: 'link', ...link })),
    await formatTable(['ID', 'KIND', 'LASTS', 'SIZE', 'USE', 'DEVICE', 'NAME'], all.map(row)),
  );
  if (all.length === 0) reporter.note('The group has no open link. `pk send` and `pk request` make one.');
}
