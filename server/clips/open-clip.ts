import { Deadline } from '../../io/deadline.js';
import { untilAborted } from '../../protocol/abort.js';
import { hasCode } from '../../protocol/errors.js';
import { SECOND } from '../../protocol/units.js';
import type { Peer } from '../peer.js';
import type { ClipRequest, ClipStore, OpenClip } from '../store/store.js';

/** A mover that has just failed may be gone before the relay has seen it go. So a claim gets a moment to end. */
const CLAIM_GRACE = SECOND;

/** Opens a clip. With `wait`, it waits for one to be there and free. */
export async function openWhenFree(
  peer: Peer,
  store: Pick<ClipStore, 'open' | 'subscribe'>,
  request: Omit<ClipRequest, 'displace'> & { wait?: boolean },
): Promise<OpenClip | 'consumed'> {
  let wake = (): void => undefined;
  const grace = { isOver: false };
  const deadline = new Deadline(() => {
    grace.isOver = true;
    wake();
  }, CLAIM_GRACE).start();
  const unsubscribe = store.subscribe(request.channel, () => wake());
  try {
    for (;;) {
      const changed = new Promise<void>((resolve) => (wake = resolve));
      try {
        return await store.open({ ...request, displace: peer.close });
      } catch (error) {
        const mayPass = request.wait
          ? hasCode(error, 'empty', 'expired', 'busy')
          : hasCode(error, 'busy') && !grace.isOver;
        if (!mayPass) throw error;
      }
      await peer.waitFor(untilAborted(changed, peer.signal));
    }
  } finally {
    deadline.stop();
    unsubscribe();
  }
}
