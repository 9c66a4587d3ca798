// Whether receivers will take what this machine dates, as far as the relay's clock can tell.
import { PkError } from '../../protocol/errors.js';
import { MAX_AHEAD } from '../../protocol/sealing/checks.js';
import { formatDuration, SECOND } from '../../protocol/units.js';

/** Below this, a difference may be only the way from the relay. */
const NOTICEABLE = 5 * SECOND;

/**
 * `ahead` is by how much this machine's clock leads the relay's, and `life` how long the content should last.
 * It is never a reason to refuse, since the clock that is wrong may be the relay's.
 */
export function clockProblem(ahead: number, life: number): PkError | undefined {
  const warning = (effect: string): PkError =>
    new PkError(
      'clock',
      `this machine's clock is ${formatDuration(Math.abs(ahead))} ${ahead > 0 ? 'ahead of' : 'behind'} the relay's. ` +
        `Machines that agree with the relay will ${effect}. Set the clock, and send it again`,
    );
  if (ahead > MAX_AHEAD) return warning('refuse this as coming from the future');
  if (-ahead < Math.max(life / 2, NOTICEABLE)) return undefined;
  return warning(`find this expired ${-ahead < life ? `after ${formatDuration(life + ahead)}` : 'already'}`);
}
