// A channel without a history holds one clip. The page asks before a new one takes the place of a file.
import { history, list } from '../client/clips/history.js';
import type { ClipInfo } from '../client/clips/info.js';
import type { CopyOptions } from '../client/clips/draft.js';
import type { Context } from '../client/context.js';
import { hasCode } from '../protocol/errors.js';
import { confirmed } from './dialog.js';
import { element } from './dom.js';

const DEPTH = 20;

export type Described = Pick<ClipInfo, 'name' | 'type'>;

const isFile = ({ name, type = 'text/plain' }: Described): boolean =>
  name !== undefined || type !== 'text/plain';

/**
 * Returns the depth to send with, and fails with `aborted` if the user declines. Where the relay will not say what it
 * holds, as to a device that may only send, `lastSent` from this page stands for that.
 */
export async function depthToSendWith(
  context: Context,
  options: CopyOptions,
  lastSent?: Described,
): Promise<number | undefined> {
  const { channel, keep, signal } = options;
  if (keep !== undefined && keep > 1) return keep;
  let [atRisk, choices] = [lastSent, ['Replace it']];
  try {
    atRisk = (await history(context, { channel, signal })).find(isFile);
    choices = ['Keep both', 'Replace it'];
    if (atRisk && keep === undefined) {
      const depth = (await list(context, { signal })).find((each) => each.channel === channel)?.keep ?? 1;
      if (depth > 1) return undefined;
    }
  } catch (error) {
    if (!hasCode(error, 'denied', 'unsupported')) throw error;
  }
  if (!atRisk || !isFile(atRisk)) return keep;
  const name = element('bdi', { className: 'name' }, atRisk.name ?? 'the file that is there');
  const lines =
    choices.length > 1
      ? [
          element('p', {}, 'This channel holds one clip, so sending would delete ', name, '.'),
          element('p', { className: 'hint' }, `To keep both, it holds the last ${DEPTH} clips from now on.`),
        ]
      : [element('p', {}, 'If this channel holds one clip, sending deletes ', name, '.')];
  return confirmed('Replace the last file?', choices, lines, (choice) =>
    choice === 'Keep both' ? DEPTH : keep,
  );
}
