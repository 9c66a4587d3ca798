// What an inviter gives a joiner whose code is right: a place on the roster, only the keys, or a refusal.
import { equal } from '../../crypto/primitives.js';
import { fingerprintOf } from '../../protocol/devices/entry.js';
import { describe, hasCode, PkError } from '../../protocol/errors.js';
import { ALLOWS } from '../../protocol/extended/messages.js';
import type { Gift, Introduction } from '../../protocol/sealing/pairing.js';
import type { Line } from '../connection/dialer.js';
import { currentKeys, type CallOptions, type Context } from '../context.js';
import { giftOf } from '../pairing/shared-keys.js';
import { viewOn } from './amend.js';
import { addDevice, channelIds, ensureEnrolled, isLimited, type Rights } from './enrol.js';

export interface InviteOptions extends CallOptions, Rights {}

export interface Paired {
  /** The joiner's name. */
  device: string;
  /** Set if it was enrolled. */
  fingerprint?: string;
  /** Why it was not, and has only the shared keys. */
  notEnrolled?: string;
}

export class Welcome {
  /** Set once a joiner has confirmed the code. */
  paired: Paired | undefined;
  readonly #context: Context;
  readonly #options: InviteOptions;
  /** Why this machine cannot enrol anybody. */
  readonly #obstacle: string | undefined;

  private constructor(context: Context, options: InviteOptions, obstacle: string | undefined) {
    this.#context = context;
    this.#options = options;
    this.#obstacle = obstacle;
  }

  /** Founds the roster if need be, and finds all that it can before a code is shown. */
  static async prepare(context: Context, line: Line, options: InviteOptions): Promise<Welcome> {
    if (options.allow !== undefined && !ALLOWS.includes(options.allow))
      throw new PkError('invalid', 'the rights are read, write or read-write');
    channelIds(context, options.only);
    giftOf(context, options);
    const obstacle = await ensureEnrolled(context, line);
    if (!obstacle) {
      const { roster, record } = await line.asking((link) => viewOn(context, link));
      if (!record.full)
        throw new PkError('denied', 'a browser or a limited device cannot invite', {
          advice: 'Run this on a full device',
        });
      roster.checkRoom();
      currentKeys(context);
    }
    if (isLimited(options)) {
      const link = await line.link();
      if (obstacle) await viewOn(context, link);
      if (!link.notice?.retired || link.epoch === 0)
        throw new PkError(
          'denied',
          'limited rights bind only once the shared Psk is retired, since it admits anybody who has it',
          { advice: 'Run `pk rotate` first' },
        );
    }
    return new Welcome(context, options, obstacle);
  }

  async giftFor({ device, enrol }: Introduction): Promise<Gift> {
    const context = this.#context;
    const [only] = this.#options.only ?? [];
    const own = giftOf(context, this.#options);
    // A device that is limited to other channels starts on one that it may use.
    const gift =
      only === undefined || this.#options.only?.includes(own.channel)
        ? own
        : giftOf(context, { channel: only });
    this.paired = { device };
    if (enrol?.group && !equal(enrol.group, gift.signPk))
      throw new PkError(
        'config',
        `${device} has the keys of another group, or granted ones. \`pk join -force\` replaces them`,
      );
    const obstacle = this.#obstacle ?? (enrol ? undefined : `${device} runs an older pk`);
    if (obstacle ?? !enrol) {
      if (enrol?.group)
        throw new PkError('denied', `${device} has the keys already, and cannot be enrolled: ${obstacle}`, {
          advice: '',
        });
      if (context.membership?.record?.epoch)
        throw new PkError(
          'unsupported',
          `the group's keys have changed, so it takes only devices that enrol, and ${obstacle}. No key was sent`,
          { advice: `Upgrade pk on ${enrol ? 'the relay' : device}` },
        );
      this.paired = { device, notEnrolled: obstacle };
      return gift;
    }
    const { name, pin } = await addDevice(context, { device, enrol }, this.#options, this.#options);
    this.paired = { device: name, fingerprint: fingerprintOf(enrol.signKey) };
    return { ...gift, signSk: pin.epoch > 0 ? undefined : gift.signSk, roster: pin };
  }

  /** For whatever goes wrong after `giftFor`. It is never a cut, which would bring a second code. */
  failure(cause: unknown): unknown {
    const { device = '', fingerprint } = this.paired ?? {};
    if (fingerprint)
      return new PkError('unconfirmed', describe(cause), {
        cause,
        advice: `${device} is on the roster. If \`pk status\` fails there, revoke it`,
      });
    return hasCode(cause, 'connection-lost', 'timeout', 'stale')
      ? new PkError('unconfirmed', cause.message, { cause })
      : cause;
  }
}
