import type { MadeLink } from '../../client/links/make.js';
import { formatDuration } from '../../protocol/units.js';
import type { Invocation } from '../invocation.js';
import { isLocalOnly, isOutside, LOCAL_ONLY } from '../setup/reach.js';
import { qrCode } from '../terminal/qr-code.js';
import type { Report } from '../terminal/reporter.js';

export const lifeLeft = ({ expires }: { expires: number }): string =>
  // Rounded up, or a day would be shown as 23 hours a moment after it began.
  formatDuration(Math.ceil((expires - Date.now()) / 10_000) * 10_000);

/** Only the link goes to standard output. It comes last, below `how` it is used, so that it stays on the screen. */
export async function showLink(
  { reporter }: Invocation,
  report: Report & MadeLink,
  how: string[],
): Promise<void> {
  const { link } = report;
  const hasPage = !link.startsWith('pk:');
  const isUsable = isOutside(new URL(link.replace(/^pk:/, 'http:')));
  for (const line of how) reporter.note(line);
  if (isLocalOnly(new URL(link.replace(/^pk:/, 'http:')))) reporter.note(LOCAL_ONLY);
  if (!hasPage) reporter.note('A browser cannot open it, since the relay serves no page (HttpListen).');
  if (!isUsable)
    reporter.warn(
      'the link has a loopback address, so it works only on this machine. -connect or PublicUrl gives it another',
    );
  if (hasPage && isUsable && reporter.isWatched) {
    const code = await qrCode(link, process.stderr, [...how, link].join('\n'));
    await reporter.show(code ?? 'A larger terminal would also show it as a QR code.\n');
  }
  await reporter.answer([report], `${link}\n`);
}

/** Each line is marked, so that a stranger's words cannot pass for pk's. */
export function showNote({ reporter }: Invocation, note: string | undefined): void {
  if (!note) return;
  reporter.note('Whoever made the link says:');
  for (const line of note.split('\n')) reporter.note(`  | ${line}`);
}
