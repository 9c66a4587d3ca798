// What an inviter gives a joiner whose code is right: a place on the roster, only the keys, or a refusal.
import { equal } from '../../crypto/primitives.js';
import { fingerprintOf } from '../../protocol/devices/entry.js';
import { describe, hasCode, PkError } from '../../protocol/errors.js';
import { ALLOWS } from '../../protocol/extended/messages.js';
import { checkFit, type Introduction, type SharedKeys } from '../../protocol/sealing/pairing.js';
import { withDialer, type Dialer } from '../connection/dialer.js';
import { currentKeys, type CallOptions } from '../context.js';
import { viewOn } from './amend.js';
import { anotherRelay } from './catch-up.js';
import {
  addDevice,
  channelIds,
  ensureEnrolled,
  isLimited,
  obstacleToEnrolling,
  type Rights,
} from './enrol.js';
import type { GroupContext } from './identity.js';
import { sharedKeysOf } from './shared-keys.js';

export interface InviteOptions extends CallOptions, Rights {}

export interface Paired {
  /** The joiner's name. */
  device: string;
  /** Set if it was enrolled. */
  fingerprint?: string;
  /** Why it was not, and has only the shared keys. */
  notEnrolled?: string;
  /** The joiner is an older pk, so the keys travelled without ML-KEM. */
  notPostQuantum?: true;
}

export class Inviter {
  /** Set once a joiner has confirmed the code. */
  paired: Paired | undefined;
  readonly #context: GroupContext;
  readonly #options: InviteOptions;
  /** Why this machine cannot enrol anybody. */
  #obstacle: string | undefined;
  #hasAdded = false;
  /** Whether it becomes the group's first device if somebody joins. */
  readonly #willFound: boolean;

  private constructor(
    context: GroupContext,
    options: InviteOptions,
    obstacle: string | undefined,
    willFound: boolean,
  ) {
    this.#willFound = willFound;
    this.#context = context;
    this.#options = options;
    this.#obstacle = obstacle;
  }

  /** Finds all that it can before a code is shown. It changes nothing: an invitation that nobody uses binds nobody. */
  static async prepare(context: GroupContext, dialer: Dialer, options: InviteOptions): Promise<Inviter> {
    if (options.allow !== undefined && !ALLOWS.includes(options.allow))
      throw new PkError('invalid', 'the rights are read, write or read-write');
    channelIds(context, options.only);
    sharedKeysOf(context, options);
    const connection = await dialer.connection();
    const obstacle = await obstacleToEnrolling(context, connection);
    const willFound = !obstacle && connection.isRelayPinned === undefined;
    if (!obstacle && !willFound) {
      const { roster, record } = await dialer.asking((connection) => viewOn(context, connection));
      if (!record.full)
        throw new PkError('denied', 'a browser or a limited device cannot invite', {
          advice: 'Run this on a full device',
        });
      // The joiner would pin a key that the relay no longer has.
      if (!connection.isRelayPinned)
        throw anotherRelay(context, connection.notice?.roster?.relay ?? record.relay);
      roster.checkRoom();
      currentKeys(context);
    }
    if (isLimited(options)) {
      if (obstacle) await viewOn(context, connection);
      const { notice, epoch } = await dialer.connection();
      if (!notice?.retired || epoch === 0)
        throw new PkError(
          'denied',
          'limited rights bind only once the shared Psk is retired, since it admits anybody who has it',
          { advice: 'Run `pk rotate` first' },
        );
    }
    return new Inviter(context, options, obstacle, willFound);
  }

  async keysFor({ device, enrol, isHybrid, hybridKey }: Introduction): Promise<SharedKeys> {
    const context = this.#context;
    const [only] = this.#options.only ?? [];
    const own = sharedKeysOf(context, this.#options);
    // A device that is limited to other channels starts on one that it may use.
    const shared =
      only === undefined || this.#options.only?.includes(own.channel)
        ? own
        : sharedKeysOf(context, { channel: only });
    this.paired = { device };
    checkFit(shared);
    if (enrol?.group && !equal(enrol.group, shared.signPk))
      throw new PkError(
        'config',
        `${device} has the keys of another group, or granted ones. \`pk join -force\` replaces them`,
      );
    if (this.#willFound && enrol)
      this.#obstacle = await withDialer(context, this.#options, (dialer) =>
        ensureEnrolled(context, dialer, this.#options),
      );
    const way = isHybrid ? {} : ({ notPostQuantum: true } as const);
    const obstacle = this.#obstacle ?? (enrol ? undefined : `${device} runs an older pk`);
    if (obstacle ?? !enrol) {
      if (enrol?.group)
        throw new PkError('denied', `${device} has the keys already, and cannot be enrolled: ${obstacle}`, {
          advice: '',
        });
      if (context.identity.membership?.record?.epoch)
        throw new PkError(
          'unsupported',
          `the group's keys have changed, so it takes only devices that enrol, and ${obstacle}. No key was sent`,
          { advice: `Upgrade pk on ${enrol ? 'the relay' : device}` },
        );
      this.paired = { device, notEnrolled: obstacle, ...way };
      return shared;
    }
    const { name, signKey, pin } = await addDevice(
      context,
      { device, enrol, hybridKey },
      this.#options,
      this.#options,
    );
    this.paired = { device: name, fingerprint: fingerprintOf(signKey), ...way };
    this.#hasAdded = pin.number === undefined;
    return { ...shared, signSk: pin.epoch > 0 ? undefined : shared.signSk, roster: pin };
  }

  /** For whatever goes wrong after `keysFor`. It is never a cut, which would bring a second code. */
  failure(cause: unknown): unknown {
    const { device = '', fingerprint } = this.paired ?? {};
    if (this.#hasAdded)
      return new PkError('unconfirmed', describe(cause), {
        cause,
        advice: `${device} is on the roster. If \`pk status\` fails there, run \`pk revoke ${fingerprint}\``,
      });
    return hasCode(cause, 'connection-lost', 'timeout', 'stale')
      ? new PkError('unconfirmed', cause.message, { cause })
      : cause;
  }
}
