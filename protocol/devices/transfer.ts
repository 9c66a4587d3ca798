// A roster's entries, in a session's sealed messages or in a file.
import { concat, slicesOf, u32 } from '../../crypto/bytes.js';
import { PkError } from '../errors.js';
import { MAX_ENTRIES_PART } from '../extended/messages.js';
import type { Session } from '../extended/session.js';
import { Reader } from '../reader.js';
import { MAX_DEVICES, MAX_ENTRY_SIZE } from './entry.js';
import { CAPSULE_SIZE } from './hybrid.js';

const malformed = (): PkError => new PkError('protocol', "the roster's entries are malformed");

export function joinEntries(entries: readonly Uint8Array[]): Uint8Array {
  return concat(entries.flatMap((entry) => [u32(entry.length), entry]));
}

export async function* readEntries(source: () => Promise<Uint8Array | undefined>): AsyncIterable<Uint8Array> {
  for (const reader = new Reader(source, malformed); !(await reader.atEnd());) {
    const length = await reader.uint(4);
    if (length > MAX_ENTRY_SIZE) throw malformed();
    yield await reader.own(length);
  }
}

/** With the `end` that follows them. */
export async function sendEntries(session: Session, entries: readonly Uint8Array[]): Promise<void> {
  for (const bytes of entries.length > 0 ? slicesOf([joinEntries(entries)], MAX_ENTRIES_PART) : [])
    await session.queue({ type: 'entries', bytes });
  await session.send({ type: 'end' });
}

export function receiveEntries(session: Session): AsyncIterable<Uint8Array> {
  return readEntries(async () => {
    const message = await session.receive('entries', 'end');
    return message.type === 'entries' ? message.bytes : undefined;
  });
}

/** Capsules are framed as entries are. */
export async function receiveCapsules(session: Session): Promise<Uint8Array[]> {
  const capsules: Uint8Array[] = [];
  for await (const capsule of receiveEntries(session))
    if (capsule.length !== CAPSULE_SIZE || capsules.push(capsule) > MAX_DEVICES) throw malformed();
  return capsules;
}

/** The whole request. `capsules` go with a change among the entries, and only to a relay that says it keeps them. */
export async function sendAmendment(
  session: Session,
  entries: readonly Uint8Array[],
  capsules: readonly Uint8Array[] = [],
): Promise<void> {
  await session.queue({ type: 'amend', capsules: capsules.length > 0 || undefined });
  if (capsules.length > 0) await sendEntries(session, capsules);
  await sendEntries(session, entries);
}
