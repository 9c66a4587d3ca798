import { history } from '../../client/catalogue.js';
import { senderOf } from '../../client/clip-info.js';
import { formatSize } from '../../protocol/units.js';
import { callOf, contextOf, type Invocation } from '../invocation.js';
import { formatAge, formatTable } from '../terminal/table.js';

export async function run(invocation: Invocation): Promise<void> {
  const { flags, reporter } = invocation;
  const context = contextOf(invocation);
  const entries = await history(context, { ...callOf(invocation), search: flags.search });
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
    formatTable(['ITEM', 'AGE', 'DEVICE', 'SIZE', 'TYPE', 'PREVIEW'], rows),
  );
  const channel = context.channel ? `The channel "${context.channel}"` : 'The default channel';
  if (entries.length === 0) reporter.note(flags.search ? 'No clip matches.' : `${channel} holds no clip.`);
}
