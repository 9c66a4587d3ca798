import { hasText, history } from '../../client/clips/history.js';
import { pin, pins, unpin } from '../../client/clips/pins.js';
import { senderOf } from '../../client/devices/identity.js';
import { PkError } from '../../protocol/errors.js';
import { count, formatSize } from '../../protocol/units.js';
import { Extractor } from '../history/extract.js';
import { callOf, contextOf, type Invocation } from '../invocation.js';
import { escapeText } from '../terminal/escape.js';
import type { Report } from '../terminal/reporter.js';
import { formatAge, formatTable, holdsNoClip } from '../terminal/table.js';

async function extract(invocation: Invocation, extractor: Extractor): Promise<void> {
  const { flags, reporter } = invocation;
  const found: (Report & { match: string })[] = [];
  const entries = await history(contextOf(invocation), {
    ...callOf(invocation),
    search: flags.search,
    pinned: flags.pinned,
    onText(text, { channel, item, id, time }) {
      for (const match of extractor.newIn(text))
        found.push({ event: 'match', match, channel, item, id, time });
    },
  });
  await reporter.answer(found, found.map(({ match }) => `${escapeText(match)}\n`).join(''));
  const unread = entries.filter((entry) => entry.preview !== undefined && !hasText(entry)).length;
  if (unread > 0) reporter.warn(`left out: ${count(unread, 'text')} of over 1 MiB`, true);
  if (found.length === 0) reporter.note('Nothing matches.');
}

async function changePins(invocation: Invocation): Promise<void> {
  const { flags, reporter } = invocation;
  const [first, second] = ['pin', 'unpin', 'search', 'extract'].filter((name) => name in flags);
  if (second) throw new PkError('usage', `give either -${first} or -${second}`);
  const [context, call] = [contextOf(invocation), callOf(invocation)];
  if (flags.pin === undefined) {
    const id = await unpin(context, { ...call, item: flags.unpin });
    return reporter.done({ event: 'unpinned', item: flags.unpin, id }, `Removed pin ${flags.unpin}.`);
  }
  const entry = await pin(context, { ...call, item: flags.pin, pinned: flags.pinned });
  return reporter.done(
    { event: 'pinned', ...entry, preview: undefined },
    'Pinned. `pk history -pinned` lists the pins.',
  );
}

export async function run(invocation: Invocation): Promise<void> {
  const { flags, reporter } = invocation;
  if (flags.pin ?? flags.unpin) return changePins(invocation);
  if (flags.extract !== undefined) return extract(invocation, new Extractor(flags.extract));
  const context = contextOf(invocation);
  const entries = await (flags.pinned ? pins : history)(context, {
    ...callOf(invocation),
    search: flags.search,
  });
  const rows = entries.map(
    ({ item, time, device, deviceSigned, size, type, once, retired, name, preview }) => [
      String(item),
      formatAge(time),
      senderOf(context, { device, deviceSigned }),
      formatSize(size),
      type ?? '-',
      [once && '(read once)', retired && '(old keys)', name && `[${name}]`, preview?.trim()]
        .filter(Boolean)
        .join(' '),
    ],
  );
  await reporter.answer(
    entries.map((entry) => ({ event: 'clip', ...entry })),
    await formatTable(['ITEM', 'AGE', 'DEVICE', 'SIZE', 'TYPE', 'PREVIEW'], rows),
  );
  if (entries.length === 0)
    reporter.note(
      flags.search
        ? 'No clip matches.'
        : flags.pinned
          ? 'There are no pins.'
          : `${holdsNoClip(context.channel)}.`,
    );
}
