// A code without an address: the relay that has its number is looked for on this machine's networks.
import { EventEmitter, on } from 'node:events';
import { formatAddress } from '../../io/address.js';
import { onAbort } from '../../protocol/abort.js';
import { hasCode, hasReason, PkError } from '../../protocol/errors.js';
import { parseCode } from '../../protocol/pairing/code.js';
import { SECOND } from '../../protocol/units.js';
import type { Config } from '../config/config.js';
import type { Reach } from './reach.js';

const LOOKING_TIME = 3 * SECOND;
/** For a relay that is known to be up. */
const CHECKING_TIME = 0.6 * SECOND;

export const isCode = (text: string): boolean => /^\d+(?:[\s\p{Pd}]+\p{L}+){3}$/u.test(text.trim());

/** Each relay that answers within `time`, as `host:port`. Answers wait while the caller is busy with an earlier one. */
async function* relaysNearby(time: number, cancel?: AbortSignal): AsyncGenerator<string> {
  const { browse } = await import('../../io/discovery/browse.js');
  const [life, answers] = [new AbortController(), new EventEmitter()];
  const found = on(answers, 'answer') as AsyncIterable<[string | undefined]>;
  const timer = setTimeout(() => life.abort(), time);
  onAbort(life.signal, () => answers.emit('answer', undefined));
  const untie = onAbort(cancel, () => life.abort());
  try {
    browse(life.signal, (address) => answers.emit('answer', formatAddress(address)));
    for await (const [address] of found) {
      cancel?.throwIfAborted();
      if (!address) return;
      yield address;
    }
  } finally {
    untie();
    clearTimeout(timer);
    life.abort();
  }
}

/** Whether a code alone leads to this relay: it has to announce itself, which its own configuration decides. */
export async function isAnnounced({ discover, proxy }: Config, reach: Reach): Promise<boolean> {
  if (!discover || proxy || !reach.isLocalOnly) return false;
  const places = reach.open ? reach.elsewhere : [reach.endpoint.text];
  for await (const address of relaysNearby(CHECKING_TIME)) if (places.includes(address)) return true;
  return false;
}

/** What a relay may do that has nothing to do with this code. */
const isAnothers = (error: unknown): boolean =>
  hasReason(error, 'no-invitation') ||
  hasCode(error, 'unreachable', 'timeout', 'connection-lost', 'protocol', 'unsupported');

/**
 * Tries `use` at one relay after another, until it works. A relay that claims the number and fails does not end the
 * search, so a false one gets one guess at the code, and cannot hide the true one.
 */
export async function atRelayNearby<Result>(
  code: string,
  command: 'join' | 'receive',
  signal: AbortSignal,
  use: (address: string) => Promise<Result>,
): Promise<Result> {
  parseCode(code);
  const failures: unknown[] = [];
  for await (const address of relaysNearby(LOOKING_TIME, signal)) {
    try {
      return await use(address);
    } catch (error) {
      if (signal.aborted) throw error;
      failures.push(error);
    }
  }
  const withAddress = `the line with the relay's address: \`pk ${command} ADDR CODE\``;
  if (failures.length === 0)
    throw new PkError('unreachable', 'no relay answers on this network', {
      advice: `It may be on another, or multicast may be blocked. The code is still good: type ${withAddress}`,
    });
  const telling = failures.find((error) => !isAnothers(error));
  if (telling) throw telling as Error;
  const failure = failures.find((error) => !hasReason(error, 'no-invitation'));
  if (failure) throw failure as Error;
  throw new PkError('code', 'no invitation has that number, at any relay that answers on this network', {
    advice: `If the code has expired or been used, get a new one. Otherwise type ${withAddress}`,
  });
}
