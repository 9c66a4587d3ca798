// `[Sync] Notify`: a notification on the desktop. The text is an argument, and never a part of a script.
import { NO_BYTES } from '../../crypto/bytes.js';
import { describe, PkError } from '../../protocol/errors.js';
import { SECOND } from '../../protocol/units.js';
import { tell } from '../clipboards/tools.js';

const NOTIFY_SEND = {
  command: 'notify-send',
  install: 'Install it with `sudo apt install libnotify-bin`, or `sudo dnf install libnotify`',
};
const OSASCRIPT = { command: 'osascript', install: 'It is part of macOS: put /usr/bin on the PATH' };
const APPLE_SCRIPT = ['on run words_', 'display notification (item 1 of words_) with title "pk"', 'end run'];

/** Between two notifications. Of those that come meanwhile, the last is shown, or else the last failure. */
const INTERVAL = SECOND;

async function show(text: string): Promise<unknown> {
  if (process.platform === 'darwin')
    return tell(OSASCRIPT, [...APPLE_SCRIPT.flatMap((line) => ['-e', line]), '--', text], NO_BYTES);
  if (process.platform === 'win32') {
    if ((await import('../windows/balloon.js')).showBalloon('pk', text)) return undefined;
    throw new PkError('clipboard', 'Windows refused it');
  }
  // The body is markup to the notification server, and notify-send itself reads backslashes.
  const body = text.replace(/[&<>\\]/g, (mark) => `&#${mark.charCodeAt(0)};`);
  return tell(NOTIFY_SEND, ['--app-name=pk', '--', 'pk', body], NO_BYTES);
}

/** `onFailure` is called once at most. */
export function notifier(onFailure: (problem: string) => void): (text: string, isFailure: boolean) => void {
  let next: { text: string; isFailure: boolean } | undefined;
  let [isResting, hasFailed] = [false, false];
  function showNext(): void {
    isResting = next !== undefined;
    if (!next) return;
    setTimeout(showNext, INTERVAL).unref();
    show(next.text).catch((error: unknown) => {
      if (!hasFailed) onFailure(`cannot show a notification: ${describe(error)}`);
      hasFailed = true;
    });
    next = undefined;
  }
  return (text, isFailure) => {
    if (isFailure || !next?.isFailure) next = { text, isFailure };
    if (!isResting) showNext();
  };
}
