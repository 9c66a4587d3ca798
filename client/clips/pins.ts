// A pin is a copy of a clip on a second channel, where nothing pushes it out and it does not expire.
// So a relay needs to know nothing of pins.
import { MiB } from '../../crypto/bytes.js';
import { equal } from '../../crypto/primitives.js';
import { hasCode, PkError } from '../../protocol/errors.js';
import { MAX_KEEP } from '../../protocol/extended/messages.js';
import { count, formatDuration, formatSize, LAST_TIME, SECOND } from '../../protocol/units.js';
import { sessionFor } from '../connection/connection.js';
import { withDialer } from '../connection/dialer.js';
import { askReport } from '../connection/report.js';
import { piecesOfBytes } from '../content.js';
import { channelOf, type CallOptions, type Context } from '../context.js';
import { clearOne } from './clear.js';
import { copy } from './copy.js';
import { history, type HistoryEntry, type HistoryOptions } from './history.js';
import type { ClipInfo } from './info.js';
import { pasteBytes } from './paste.js';

/** Far below the channel's depth, so that devices that pin at the same moment push nothing out. */
const MAX_PINS = 200;
/** A clip passes through memory on its way to becoming a pin. */
const MAX_PIN_SIZE = 32 * MiB;

export interface PinOptions extends CallOptions {
  /** A place in the list, where 1 is the newest. */
  item?: number;
  /** In place of `item`: the `id` of an entry. */
  id?: number;
  /** For `pin`: the clip is a pin already, and is stored afresh under the present keys. */
  pinned?: boolean;
}

function explain(cause: unknown): never {
  if (!hasCode(cause, 'denied')) throw cause;
  throw new PkError('denied', `${cause.message}. Pins need a key or device that may use every channel`, {
    cause,
  });
}

async function warnOfMaxAge(context: Context, options: CallOptions): Promise<void> {
  if (!options.onWarning) return;
  const { maxAge } = await withDialer(context, options, (dialer) =>
    dialer.asking((connection) => askReport(sessionFor(connection, 'a pin'))),
  );
  if (maxAge)
    options.onWarning(
      new PkError('limit', `this relay deletes a pin ${formatDuration(maxAge)} after it was made (MaxAge)`),
    );
}

/** The channel's pins, newest first. It warns if the relay will not keep them. */
export async function pins(context: Context, options: HistoryOptions): Promise<HistoryEntry[]> {
  const entries = await history(context, { ...options, pinned: true }).catch(explain);
  if (entries.length > 0) await warnOfMaxAge(context, options);
  return entries;
}

/** For a view that shows pins beside the history: a key, or a channel's name, that allows no pins has none. */
export function noPins(error: unknown): never[] {
  if (hasCode(error, 'denied', 'limit')) return [];
  throw error;
}

async function fetchToPin(context: Context, options: PinOptions): Promise<[HistoryEntry, Uint8Array]> {
  const { item, id } = options;
  const entries = await history(context, options);
  const entry = entries.find((each) => (id === undefined ? each.item === item : each.id === id));
  if (!entry)
    throw new PkError(
      'empty',
      `there is no such clip to pin: the list has ${count(entries.length, 'clip')}`,
      {
        advice: '`pk history` shows what there is',
      },
    );
  if (entry.once) throw new PkError('invalid', 'a read-once clip cannot be pinned');
  // An empty clip would wipe the channel of pins.
  if (entry.size === 0) throw new PkError('invalid', 'an empty clip cannot be pinned');
  return [entry, await contentOf(context, entry, options)];
}

function contentOf(context: Context, { id }: HistoryEntry, options: PinOptions): Promise<Uint8Array> {
  const onClip = ({ size }: ClipInfo): void => {
    if (size > MAX_PIN_SIZE)
      throw new PkError('too-large', `a pin is ${formatSize(MAX_PIN_SIZE)} at most`, {
        advice: 'Save the clip with `pk paste -o PATH`',
      });
  };
  return pasteBytes(context, { ...options, item: undefined, id, onClip });
}

/** Returns the pin. An equal pin that was there before is replaced, once the new one is stored. */
export async function pin(context: Context, options: PinOptions): Promise<HistoryEntry> {
  const [{ name, type, file }, content] = await fetchToPin(context, options);
  const { signal, onRetry } = options;
  const call = { channel: channelOf(context, { ...options, pinned: true }).name, signal, onRetry };
  const before = await history(context, call).catch(explain);
  const isAlike = (other: HistoryEntry): boolean => other.size === content.length && other.name === name;
  const replaced: HistoryEntry[] = [];
  for (const other of before.filter(isAlike))
    if (equal(await contentOf(context, other, call), content)) replaced.push(other);
  if (before.length - replaced.length >= MAX_PINS)
    throw new PkError('limit', `a channel has ${MAX_PINS} pins at most`, {
      advice: 'Remove one: `pk history -pinned` lists them, and `pk history -unpin N` removes one',
    });

  const terms = { keep: MAX_KEEP, ttl: LAST_TIME / SECOND, compress: false };
  await copy(context, piecesOfBytes(content), { ...call, ...terms, name, type, file }).catch(explain);
  for (const { id } of replaced)
    await clearOne(context, { ...call, id }).catch((error: unknown) => {
      if (!hasCode(error, 'empty')) throw error;
    });
  const made = (await history(context, call)).find(isAlike);
  if (!made) throw new PkError('not-stored', 'the pin was removed as soon as it was made');
  await warnOfMaxAge(context, options);
  return made;
}

/** Deletes a pin, which `item` names by its place among the pins. Returns its id. */
export function unpin(context: Context, options: PinOptions): Promise<number> {
  const channel = channelOf(context, { ...options, pinned: true }).name;
  return clearOne(context, { ...options, channel }).catch((cause: unknown) => {
    if (!hasCode(cause, 'empty')) throw cause;
    throw new PkError('empty', 'there is no such pin', { cause, advice: '`pk history -pinned` lists them' });
  });
}
