// Adds one entry to the group's roster, whatever else is added at the same time.
import type { SigningKey } from '../../crypto/primitives.js';
import { ROSTER_VERSION, signEntry, type Action } from '../../protocol/devices/entry.js';
import type { Roster } from '../../protocol/devices/roster.js';
import { receiveEntries, sendAmendment } from '../../protocol/devices/transfer.js';
import { hasCode, PkError } from '../../protocol/errors.js';
import type { Message } from '../../protocol/extended/messages.js';
import type { Session } from '../../protocol/extended/session.js';
import { sessionFor, type RelayConnection } from '../connection/connection.js';
import { withDialer } from '../connection/dialer.js';
import type { CallOptions } from '../context.js';
import type { DeviceRecord } from './device-file.js';
import type { GroupContext } from './identity.js';
import type { Membership } from './membership.js';
import { rosterOf, summarise } from './summary.js';

/** The group, as a device that has just caught up sees it. */
export interface View {
  membership: Membership;
  record: DeviceRecord;
  roster: Roster;
  connection: RelayConnection;
  session: Session;
}

export function noticeOf(connection: RelayConnection): Message<'notice'> {
  sessionFor(connection, 'a group of devices');
  if (connection.notice) return connection.notice;
  throw new PkError('unsupported', 'the relay is an older pk, which knows nothing of devices', {
    advice: 'Upgrade pk on the relay',
  });
}

export async function viewOn(context: GroupContext, connection: RelayConnection): Promise<View> {
  const { membership } = context.identity;
  const { roster: offer } = noticeOf(connection);
  const { session } = connection;
  const record = membership?.record;
  if (membership && record && offer && session && connection.isRelayPinned !== undefined) {
    const roster = await rosterOf(record);
    if (roster.length > 0) return { membership, record, roster, connection, session };
    // The device's own copy is damaged. With none, the next connection fetches it.
    membership.update({ ...record, roster: '' });
    throw new PkError('stale', "this device's copy of the roster was damaged");
  }
  throw offer
    ? new PkError('denied', "this machine is not one of the group's enrolled devices", {
        advice:
          'Run `pk invite` on one that is, and `pk join` here. `pk status` names the first of them. If none is left, see docs/lost-device.md',
      })
    : new PkError('empty', 'the group has no enrolled devices yet', {
        advice: 'This machine becomes the first when another joins by `pk invite`, or by `pk rotate`',
      });
}

/** The relay's key, what it says of its store, and its entries from index `from`. */
export async function askRoster(
  session: Session,
  from: number,
): Promise<Message<'relay'> & { entries: Uint8Array[] }> {
  await session.send({ type: 'roster', from });
  const relay = await session.receive('relay');
  const entries: Uint8Array[] = [];
  // Only the first is ever wanted here.
  for await (const entry of receiveEntries(session)) if (entries.length === 0) entries.push(entry);
  return { ...relay, entries };
}

export function entryFor(
  roster: Roster,
  action: Action,
  time: number,
  device: { number: number; key: SigningKey },
  groupKey?: SigningKey,
): Uint8Array {
  const position = {
    version: ROSTER_VERSION,
    index: roster.length,
    previous: roster.head,
    time,
    by: device.number,
  };
  return signEntry(roster.group, { ...position, ...action }, device.key, groupKey);
}

/** An entry to add. A change has the new `groupKey`, and the `capsules` that go beside it. */
export interface Decision {
  action: Action;
  groupKey?: SigningKey;
  capsules?: Uint8Array[];
}

/**
 * Asks `decide` what to add, and again each time that another entry comes first. Returns the roster's place
 * after the entry, once the relay has it durably, or `undefined` if `decide` found nothing to do.
 */
export function amend(
  context: GroupContext,
  options: CallOptions,
  decide: (view: View) => Promise<Decision | undefined>,
): Promise<{ length: number; head: Uint8Array } | undefined> {
  let sent: { length: number; head: Uint8Array } | undefined;
  return withDialer(context, options, (dialer) =>
    dialer
      .retrying(async (connection) => {
        const view = await viewOn(context, connection);
        const { membership, record, roster, session } = view;
        // The answer was lost, and the entry was not.
        if (sent && roster.had(sent)) return sent;
        // Each entry that comes first brings the roster nearer to its limit, so this cannot go on for ever.
        if (sent && roster.length >= sent.length) dialer.recovered();
        if (membership.lender) throw new PkError('denied', 'the page of pk ui cannot change the roster');
        const decision = await decide(view);
        if (!decision) return undefined;
        const entry = entryFor(
          roster,
          decision.action,
          context.now(),
          { number: record.number, key: membership.signer(record) },
          decision.groupKey,
        );
        roster.append(entry);
        sent = { length: roster.length, head: roster.head };
        const { capsules = [] } = decision;
        await sendAmendment(session, [entry], capsules);
        await session.receive('done');
        const newest = await summarise(membership.first, record, roster, () => Promise.resolve(capsules));
        if (membership.update(newest) === 'unsaved')
          options.onWarning?.(
            new PkError(
              'config',
              `the change is made, but ${membership.store.name} cannot be written, so each command must fetch it again`,
            ),
          );
        return sent;
      })
      .catch((cause: unknown) => {
        if (!sent || !hasCode(cause, 'connection-lost', 'timeout', 'unreachable', 'store')) throw cause;
        throw new PkError(
          'unconfirmed',
          `the relay did not say whether it took the change: ${cause.message}`,
          {
            cause,
            advice: 'It took all of it or none. `pk devices` shows which, and it is safe to run this again',
          },
        );
      }),
  );
}
