// The two ends of an invitation at the relay: one shows a short code, and the other types it.
import { Deadline } from '../../io/deadline.js';
import { onAbort } from '../../protocol/abort.js';
import { connectionClosed, hasCode, PkError } from '../../protocol/errors.js';
import type { Message } from '../../protocol/extended/messages.js';
import { makeCode, parseCode } from '../../protocol/pairing/code.js';
import {
  framed,
  INVITATION_LIFE,
  JoinAnswer,
  joinRequest,
  PAIRING_TIME,
  readFramed,
} from '../../protocol/pairing/wire.js';
import { Reader } from '../../protocol/reader.js';
import { PURPOSES, type Carrier, type Party, type Purpose } from '../../protocol/sealing/pairing.js';
import type { Context } from '../context.js';
import { connect, sessionFor, type Reachable } from './connection.js';
import type { Dialer } from './dialer.js';

/** For one invitation, over all its connections. */
const MAX_CODES = 5;

const runAgain = (purpose: Purpose): string => `Run \`${PURPOSES[purpose].command}\` again`;

const invitationExpired = (purpose: Purpose): PkError =>
  new PkError(
    'code',
    `nobody ${purpose === 'keys' ? 'joined' : 'typed the code'} within ten minutes. ${runAgain(purpose)} for a new code`,
  );

export type Stranger = Reachable & Pick<Context, 'random' | 'timeout'>;

/** What the relay says of its page. */
export interface Served extends Pick<Message<'invited'>, 'url' | 'page'> {
  /** Whether the relay has proved its own key. Otherwise anyone with the Psk may have said this. */
  isPinned: boolean;
}

export interface Invitation extends Served {
  code: string;
}

/** Whatever ends a try, and whoever is to blame for that, the user must hear that there was one. */
const tried = (purpose: Purpose, cause: unknown): PkError =>
  new PkError(
    'code',
    `someone tried the invitation, and broke off or had a wrong code, so it is spent. No ${purpose === 'keys' ? 'key' : 'link'} was sent. ${runAgain(purpose)}`,
    { cause },
  );

/** After a cut before any try, `onCode` is given a new code. */
export function offer(
  context: Context,
  dialer: Dialer,
  purpose: Purpose,
  onCode: (invitation: Invitation) => Promise<void> | void,
  give: (party: Party) => Promise<void>,
): Promise<void> {
  const random = (length: number): Uint8Array => context.random(length);
  // The relay keeps this time too, but the code's safety must not rest on the relay.
  const end = context.now() + INVITATION_LIFE;
  let codes = 0;
  return dialer.retrying(async (connection) => {
    if (context.now() >= end) throw invitationExpired(purpose);
    if (++codes > MAX_CODES)
      throw new PkError('code', `the relay has cut the invitation off ${MAX_CODES} times. Nobody tried it`);
    const session = sessionFor(connection, 'an invitation');
    await session.send({ type: 'invite', link: purpose === 'link' || undefined });
    const { number, page, url } = await session.receive('invited');
    const code = makeCode(number, random);
    const deadline = new Deadline(
      () => connection.close(invitationExpired(purpose)),
      end - context.now(),
    ).start();
    onAbort(connection.signal, () => deadline.stop());
    await onCode({ code: code.text, page, url, isPinned: connection.isRelayPinned === true });
    dialer.recovered();
    connection.allowWaiting();

    const state = { isTried: false };
    const carrier: Carrier = {
      send: (message) => session.send({ type: 'pair', message }),
      async receive() {
        const { message } = await session.receive('pair');
        if (state.isTried) return message;
        // Timers stand still while a machine sleeps.
        if (context.now() >= end) throw invitationExpired(purpose);
        state.isTried = true;
        deadline.setLength(2 * PAIRING_TIME);
        return message;
      },
    };
    await give({ code, carrier, random }).catch((cause: unknown) => {
      if (hasCode(cause, 'unconfirmed')) throw cause;
      if (state.isTried) throw tried(purpose, cause);
      throw hasCode(cause, 'expired') ? invitationExpired(purpose) : cause;
    });
  });
}

const REFUSALS: Record<number, (purpose: Purpose) => PkError> = {
  [JoinAnswer.unknown]: (purpose) =>
    new PkError(
      'code',
      `no invitation has that number: it has expired or been used. Run \`${PURPOSES[purpose].command}\` on the other machine`,
      { reason: 'no-invitation' },
    ),
  [JoinAnswer.tooMany]: () =>
    new PkError('limit', 'the relay has had too many tries to join. Wait a minute, then try again'),
};

export async function accept<Given>(
  dialer: Stranger,
  typed: string,
  purpose: Purpose,
  cancel: AbortSignal | undefined,
  take: (party: Party) => Promise<Given>,
): Promise<Given> {
  const code = parseCode(typed);
  const life = new AbortController();
  onAbort(
    life.signal,
    onAbort(cancel, (reason) => life.abort(reason)),
  );
  const deadline = new Deadline(
    () => life.abort(new PkError('timeout', `the relay at ${dialer.relay} did not answer`)),
    dialer.timeout,
  ).start();
  try {
    const connection = await connect(dialer, life.signal);
    const reader = new Reader(connection.read);
    let isAccepted = false;
    const request = async (first: Uint8Array): Promise<void> => {
      await connection.write([joinRequest(code.number, first)]);
      const answer = await reader
        .uint(1)
        .catch((error: unknown) =>
          hasCode(error, 'connection-lost') ? JoinAnswer.unsupported : Promise.reject(error as Error),
        );
      if (answer !== JoinAnswer.accepted) {
        throw (
          REFUSALS[answer]?.(purpose) ??
          new PkError('unsupported', `the relay at ${dialer.relay} takes no invitations: it may be piknik`, {
            reason: 'not-a-relay',
          })
        );
      }
      isAccepted = true;
      deadline.setLength(PAIRING_TIME);
    };
    const carrier: Carrier = {
      send: (message) => (isAccepted ? connection.write(framed(message)) : request(message)),
      receive: () => readFramed(reader),
    };
    return await take({ code, carrier, random: (length) => dialer.random(length) });
  } finally {
    deadline.stop();
    life.abort(connectionClosed());
  }
}
