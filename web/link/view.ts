// Which part of the page is shown, and what it says when a link is of no more use.
import { hasCode, PkError, type ErrorCode } from '../../protocol/errors.js';
import { ENDINGS } from '../../protocol/extended/messages.js';
import { element, part, sentence } from '../dom.js';

const VIEWS = ['starting', 'ended', 'locked', 'clip', 'request'] as const;

export function show(view: (typeof VIEWS)[number]): void {
  for (const each of VIEWS) part(each).hidden = each !== view;
  // A link that has ended has nothing left to protect.
  part('trust').hidden = view === 'ended';
}

/** Below the view's heading, and marked as somebody's words, so that they cannot pass for the page's. */
export function showNote(view: 'clip' | 'request', note: string | undefined): void {
  if (!note) return;
  const caption = element(
    'figcaption',
    { className: 'hint' },
    view === 'clip' ? 'The sender writes:' : 'They write:',
  );
  const words = element('blockquote', { dir: 'auto' }, note.replace(/\n\s*\n/g, '\n\n'));
  part(view).firstElementChild?.after(element('figure', { id: 'note' }, caption, words));
}

export function say(id: string, text: string): void {
  part(id).textContent = text;
  part(id).hidden = text === '';
}

const ASK = 'Ask whoever gave it to you for a new one.';

/** Without a second text, the error's own is shown. */
const FAILURES: Partial<Record<ErrorCode, [string, string?]>> = {
  expired: ['This link has expired', ASK],
  spent: [
    'This link has been used',
    'It worked only once. If that was not you, tell whoever gave it to you.',
  ],
  deleted: ['This link was deleted', ASK],
  'cut-off': ['This link was cut off', `Its owner’s keys were changed. ${ASK}`],
  link: ['This link does not work'],
  denied: ['Links are turned off here'],
  busy: ['Someone is fetching this link'],
};

export const hasEnded = (error: unknown): boolean => hasCode(error, ...ENDINGS, 'link');

export function showFailure(error: unknown): void {
  const [title, detail = sentence(error)] = (error instanceof PkError && FAILURES[error.code]) || [
    'This link cannot be opened now',
  ];
  say('ended-title', title);
  say('ended-detail', hasCode(error, 'link') ? `${detail} Check that you have all of the link.` : detail);
  part('reload').hidden = hasEnded(error);
  show('ended');
}

export function expiry(expires: number | undefined): string {
  if (expires === undefined) return 'no expiry';
  // A date is right whatever this device's clock says, and however long the page stays open.
  const date = new Date(expires).toLocaleString(undefined, { dateStyle: 'medium', timeStyle: 'short' });
  return `expires ${date.replace(/\s/g, '\u00a0')}`;
}

/** The browser asks before it leaves the page while `wouldLose` says so. */
export function guardLeaving(wouldLose: () => boolean): void {
  addEventListener('beforeunload', (event) => {
    if (wouldLose()) event.preventDefault();
  });
}
