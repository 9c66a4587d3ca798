// Looks on the local networks for a device's relay, when it is not where it was.
import { formatAddress } from '../../io/address.js';
import { browse, overhear } from '../../io/discovery/browse.js';
import { onAbort, pause } from '../../protocol/abort.js';
import { hasCode, PkError } from '../../protocol/errors.js';
import { count, SECOND } from '../../protocol/units.js';
import { parseEndpoint, type Endpoint, type Place } from './endpoint.js';

/** How long answers are waited for, at least. */
const SEARCH_TIME = 2.5 * SECOND;
/** The pause between two checks that announcements can cause. */
const CHECK_PAUSE = SECOND;

function notFound(error: unknown, others: number): unknown {
  if (!(error instanceof PkError) || !hasCode(error, 'unreachable', 'timeout')) return error;
  const outcome = others
    ? `${count(others, 'other relay')} on this network did not prove to be this group's`
    : 'No other relay answers on this network';
  const { code, message, cause, reason, advice } = error;
  return new PkError(code, `${message}. ${outcome}`, { cause, reason, advice });
}

/**
 * Returns the first place that passes `prove`, or nothing if `attempt`, which is at `tried`, succeeds before that.
 * It fails as `attempt` did, once that and every proof have failed.
 */
export async function search(
  attempt: Promise<unknown>,
  tried: Endpoint,
  configured: Endpoint,
  prove: (endpoint: Endpoint, signal: AbortSignal) => Promise<void>,
  cancel: AbortSignal,
): Promise<Endpoint | undefined> {
  const [life, browsing] = [new AbortController(), new AbortController()];
  let untie: (() => void) | undefined;
  try {
    return await new Promise<Endpoint | undefined>((resolve, reject) => {
      untie = onAbort(cancel, reject);
      const proofs: Promise<void>[] = [];
      let others = 0;
      const check = (endpoint: Endpoint): void => {
        proofs.push(
          prove(endpoint, life.signal).then(
            () => resolve(endpoint),
            () => undefined,
          ),
        );
      };
      // The relay may be back at its first address, on a network without multicast.
      if (tried.text !== configured.text) check(configured);
      browse(browsing.signal, (address) => {
        const text = formatAddress(address);
        if (text !== tried.text) others++;
        check(text === configured.text ? configured : parseEndpoint(text, 'an announcement'));
      });
      const waited = pause(SEARCH_TIME, life.signal).catch(() => undefined);
      attempt
        .then(
          () => resolve(undefined),
          async (error: unknown) => {
            await waited;
            browsing.abort();
            await Promise.all(proofs);
            throw notFound(error, others);
          },
        )
        .catch(reject);
    });
  } finally {
    untie?.();
    browsing.abort();
    life.abort();
  }
}

/** Runs `check` when a relay announces itself at another place, or this machine gets a new address. One runs at a time. */
export function onSignsOfAMove(place: Place, signal: AbortSignal, check: () => Promise<void>): void {
  let [isDue, isRunning] = [false, false];
  async function run(): Promise<void> {
    for (isRunning = true; isDue && !signal.aborted;) {
      isDue = false;
      await check().catch(() => undefined);
      await pause(CHECK_PAUSE, signal).catch(() => undefined);
    }
    isRunning = false;
  }
  overhear(signal, (relay) => {
    if (relay && formatAddress(relay) === place.endpoint.text) return;
    isDue = true;
    if (!isRunning) void run();
  });
}
