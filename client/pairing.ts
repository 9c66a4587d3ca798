// Gives a new machine the keys, by a short code.
import { Deadline } from '../io/deadline.js';
import { onAbort } from '../protocol/abort.js';
import { connectionClosed, hasCode, PkError } from '../protocol/errors.js';
import type { Message } from '../protocol/extended/messages.js';
import { makeCode, parseCode } from '../protocol/pairing/code.js';
import {
  framed,
  INVITATION_LIFE,
  JoinAnswer,
  joinRequest,
  PAIRING_TIME,
  readFramed,
} from '../protocol/pairing/wire.js';
import { Reader } from '../protocol/reader.js';
import {
  giveKeys,
  takeKeys,
  type Carrier,
  type Gift,
  type Introduction,
} from '../protocol/sealing/pairing.js';
import type { Context } from './context.js';
import { Welcome, type InviteOptions, type Paired } from './devices/welcome.js';
import { withLine } from './line.js';
import { connect, sessionFor, type Dialer } from './link.js';

/** For one invitation, over all its connections. */
const MAX_CODES = 5;

const invitationExpired = (): PkError =>
  new PkError('code', 'nobody joined within ten minutes. Run `pk invite` again for a new code');

export interface Invitation {
  code: string;
  /** Set if the relay serves a page. */
  page?: Message<'invited'>['page'];
}

/** Whatever ends a try, and whoever is to blame for that, the user must hear that there was one. */
const tried = (cause: unknown): PkError =>
  new PkError(
    'code',
    'someone tried the invitation, and broke off or had a wrong code, so it is spent. No key was sent. Run `pk invite` again',
    { cause },
  );

/** After a cut before any try, `onCode` is given a new code. */
export function invite(
  context: Context,
  onCode: (invitation: Invitation) => Promise<void> | void,
  options: InviteOptions,
): Promise<Paired> {
  const random = (length: number): Uint8Array => context.random(length);
  // The relay keeps this time too, but the code's safety must not rest on the relay.
  const end = context.now() + INVITATION_LIFE;
  let codes = 0;
  return withLine(context, options, async (line) => {
    sessionFor(await line.link(), 'an invitation');
    const welcome = await Welcome.prepare(context, line, options);
    return line.retrying(async (link) => {
      if (context.now() >= end) throw invitationExpired();
      if (++codes > MAX_CODES)
        throw new PkError('code', `the relay has cut the invitation off ${MAX_CODES} times. Nobody tried it`);
      const session = sessionFor(link, 'an invitation');
      await session.send({ type: 'invite' });
      const { number, page } = await session.receive('invited');
      const code = makeCode(number, random);
      const deadline = new Deadline(() => link.close(invitationExpired()), end - context.now()).start();
      onAbort(link.signal, () => deadline.stop());
      await onCode({ code: code.text, page });
      line.recovered();
      link.allowWaiting();

      const state = { isTried: false };
      const carrier: Carrier = {
        send: (message) => session.send({ type: 'pair', message }),
        async receive() {
          const { message } = await session.receive('pair');
          if (state.isTried) return message;
          // Timers stand still while a machine sleeps.
          if (context.now() >= end) throw invitationExpired();
          state.isTried = true;
          deadline.setLength(2 * PAIRING_TIME);
          return message;
        },
      };
      await giveKeys({ code, carrier, random }, (joiner) => welcome.giftFor(joiner)).catch(
        (cause: unknown) => {
          if (welcome.paired) throw welcome.failure(cause);
          if (state.isTried) throw tried(cause);
          throw hasCode(cause, 'expired') ? invitationExpired() : cause;
        },
      );
      return welcome.paired ?? { device: '' };
    });
  });
}

const REFUSALS: Record<number, () => PkError> = {
  [JoinAnswer.unknown]: () =>
    new PkError(
      'code',
      'no invitation has that number: it has expired or been used. Run `pk invite` on the other machine',
    ),
  [JoinAnswer.tooMany]: () =>
    new PkError('limit', 'the relay has had too many tries to join. Wait a minute, then try again'),
};

/** `keep` stores the keys and proves them, before the inviter is told that it worked. */
export async function join(
  dialer: Dialer & Pick<Context, 'device' | 'random' | 'timeout'>,
  typed: string,
  keep: (gift: Gift) => Promise<void>,
  cancel?: AbortSignal,
  enrol?: Introduction['enrol'],
): Promise<Gift> {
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
          REFUSALS[answer]?.() ??
          new PkError('unsupported', `the relay at ${dialer.relay} takes no invitations: it may be piknik`)
        );
      }
      isAccepted = true;
      deadline.setLength(PAIRING_TIME);
    };
    const carrier: Carrier = {
      send: (message) => (isAccepted ? connection.write(framed(message)) : request(message)),
      receive: () => readFramed(reader),
    };
    return await takeKeys(
      { code, carrier, random: (length) => dialer.random(length) },
      dialer.device(),
      keep,
      enrol,
    );
  } finally {
    deadline.stop();
    life.abort(connectionClosed());
  }
}
