// `Domain`: when a certificate is asked for, and which one is served meanwhile.
import { X509Certificate } from 'node:crypto';
import type https from 'node:https';
import type { TLSSocket } from 'node:tls';
import { onAbort } from '../../protocol/abort.js';
import { describe } from '../../protocol/errors.js';
import { DAY, formatDuration, MINUTE } from '../../protocol/units.js';
import {
  partway,
  readCertificate,
  type Certificate,
  type CertificateSource,
  type CertificateStatus,
  type KeyPair,
} from '../listeners/certificate.js';
import type { Log } from '../log.js';
import type { Records } from '../store/records.js';
import { ACME_TLS, chooseProtocol, openHttpProofs } from './challenges.js';
import { ASK_AGAIN, askWindow, certificateId } from './renewal-window.js';
import type { AcmeSettings } from './settings.js';
import { openAccount, parseState, saveState, stateKey, termsOf, type AcmeState } from './state.js';

const TRY_TIME = 2 * MINUTE;
const MAX_RETRY_AFTER = 7 * DAY;
const MAX_REASON = 500;
/** Timers stand still while a machine sleeps, and clocks are set. */
const LONGEST_SLEEP = 10 * MINUTE;

/** At most four tries fall in any hour, where Let's Encrypt allows five failures. */
export const backOff = (tries: number): number => Math.min(5 * MINUTE * 2 ** (tries - 1), DAY);

/** The part of its life after which a certificate is renewed, unless the authority names a time. */
export const renewalPart = ({ begins, expires }: Pick<Certificate, 'begins' | 'expires'>): number =>
  expires - begins < 10 * DAY ? 1 / 2 : 2 / 3;

const RELOAD = process.platform === 'win32' ? 'saving the configuration file' : 'SIGHUP';

const dateOf = (time: number): string => new Date(time).toISOString();

export interface RenewalOptions {
  /** Where the page listens. */
  host: string;
  records: Records;
  now: () => number;
  log: Log;
}

export class Renewal implements CertificateSource {
  readonly options: https.ServerOptions;
  readonly #settings: AcmeSettings;
  readonly #relay: RenewalOptions;
  readonly #closing = new AbortController();
  #state: AcmeState;
  #current: Certificate | undefined;
  #proof: KeyPair | undefined;
  #server: https.Server | undefined;
  #timer: NodeJS.Timeout | undefined;
  #trying: Promise<void> | undefined;
  /** When the authority wants the current certificate renewed, and when it is next asked about that. */
  #advice: { renewAt?: number; askAt: number } = { askAt: 0 };
  /** Where in the authority's window this relay renews, so that not all its clients come at once. */
  readonly #share = Math.random();

  constructor(settings: AcmeSettings, relay: RenewalOptions) {
    this.#settings = settings;
    this.#relay = relay;
    this.#state = parseState(settings, relay.records.peek(stateKey(settings)));
    try {
      this.#current = this.#state.pair && this.#checked(this.#state.pair);
    } catch (error) {
      relay.log({ event: 'damaged', message: `the stored certificate is of no use: ${describe(error)}` });
    }
    this.options = { ...this.#current, ALPNCallback: chooseProtocol(settings.domain, () => this.#proof) };
  }

  serve(server: https.Server): void {
    this.#server = server;
    // That protocol is a handshake and no more.
    server.on('secureConnection', (socket: TLSSocket) => socket.alpnProtocol === ACME_TLS && socket.end());
    const { now, log } = this.#relay;
    const { tries } = this.#state;
    if (this.#current) this.#announce('serving the', this.#current);
    // A try in the future was made under a wrong clock.
    if (tries && tries.last > now())
      this.#state.tries = { ...tries, last: now(), next: now() + backOff(tries.count), busyUntil: undefined };
    if (tries && this.#nextTry() > now()) log({ event: 'error', message: this.#lastFailure() });
    this.#schedule();
  }

  status(): CertificateStatus {
    const { tries } = this.#state;
    const hasFailed = tries !== undefined && (tries.count > 1 || !this.#trying);
    return { expires: this.#current?.expires, overdue: hasFailed || !this.#current };
  }

  /** Whoever has mended the cause need not wait, unless the authority has asked for that. */
  reload(): void {
    if (this.#state.tries && !this.#trying) this.#state.tries.next = this.#state.tries.busyUntil ?? 0;
    this.#schedule();
  }

  async close(): Promise<void> {
    this.#closing.abort(new Error('the relay was stopped'));
    clearTimeout(this.#timer);
    await this.#trying;
  }

  #nextTry(): number {
    if (this.#state.tries || !this.#current) return this.#state.tries?.next ?? 0;
    const { renewAt = partway(this.#current, renewalPart(this.#current)) } = this.#advice;
    // No window puts it off until the certificate is about to end.
    return Math.min(renewAt, partway(this.#current, 0.9));
  }

  #schedule(): void {
    clearTimeout(this.#timer);
    if (this.#trying || this.#closing.signal.aborted) return;
    const asked = this.#state.tries ? undefined : this.#current;
    const now = this.#relay.now();
    const wait = Math.min(this.#nextTry(), asked ? this.#advice.askAt : Infinity) - now;
    if (wait > 0) this.#timer = setTimeout(() => this.#schedule(), Math.min(wait, LONGEST_SLEEP));
    else
      this.#trying = (asked && this.#advice.askAt <= now ? this.#ask(asked) : this.#try()).then(() => {
        this.#trying = undefined;
        this.#schedule();
      });
  }

  /** Without an answer, the last one stands. */
  async #ask({ cert }: Certificate): Promise<void> {
    const signal = AbortSignal.any([this.#closing.signal, AbortSignal.timeout(TRY_TIME / 4)]);
    const window = await askWindow(this.#settings.directory, cert, signal).catch(() => undefined);
    this.#advice.askAt = this.#relay.now() + (window?.wait ?? ASK_AGAIN);
    if (window) this.#advice.renewAt = window.start + this.#share * (window.end - window.start);
  }

  async #try(): Promise<void> {
    const { now, log } = this.#relay;
    const count = (this.#state.tries?.count ?? 0) + 1;
    const tries: AcmeState['tries'] = { count, last: now(), next: now() + backOff(count) };
    this.#state.tries = tries;
    try {
      await this.#save();
      const certificate = this.#checked(await this.#order(tries));
      this.#server?.setSecureContext((this.#current = certificate));
      this.#state.pair = { cert: certificate.cert, key: certificate.key };
      // An authority that finds every new certificate due must not be asked without a pause.
      this.#advice = { askAt: now() + ASK_AGAIN };
      // It would be asked for again at once, and without end.
      if (now() > partway(certificate, renewalPart(certificate) - 0.1))
        throw new Error("the new one is due for renewal already. Check this machine's clock");
      this.#state.tries = undefined;
    } catch (error) {
      tries.failure = describe(error).slice(0, MAX_REASON);
    }
    await this.#save().catch((error: unknown) =>
      log({ event: 'error', message: `cannot store the certificate's state: ${describe(error)}` }),
    );
    if (tries.failure === undefined && this.#current) this.#announce('got a', this.#current);
    else if (!this.#closing.signal.aborted) log({ event: 'error', message: this.#lastFailure() });
  }

  async #order(tries: NonNullable<AcmeState['tries']>): Promise<KeyPair> {
    const { host, records, now, log } = this.#relay;
    const { domain, directory } = this.#settings;
    const { orderCertificate } = await import('./order.js');
    const accountKey = await openAccount(records, this.#settings);
    const http = tries.count % 2 === 0 ? await openHttpProofs(host, log) : undefined;
    const life = new AbortController();
    const release = onAbort(this.#closing.signal, (reason) => life.abort(reason));
    const late = new Error(`the authority did not finish in ${formatDuration(TRY_TIME)}`);
    const timer = setTimeout(() => life.abort(late), TRY_TIME);
    try {
      return await orderCertificate({
        ...this.#settings,
        accountKey,
        // The authority refuses a second order that replaces the same certificate.
        replaces:
          tries.count === 1 && this.#current && this.#advice.renewAt !== undefined
            ? certificateId(this.#current.cert)
            : undefined,
        signal: life.signal,
        onTerms: (terms) => {
          this.#state.terms = terms?.slice(0, MAX_REASON);
          const message = `asking for a certificate for ${domain}, which accepts ${termsOf(directory, this.#state)}`;
          log({ event: 'terms', message });
        },
        onBusy: (wait) => {
          tries.busyUntil = now() + Math.min(wait, MAX_RETRY_AFTER);
          tries.next = Math.max(tries.next, tries.busyUntil);
        },
        proveByTls: (proof) => (this.#proof = proof),
        proveByHttp: http && ((token, proof) => http.answers.set(token, proof)),
      });
    } catch (error) {
      throw life.signal.aborted ? life.signal.reason : error;
    } finally {
      this.#proof = undefined;
      http?.close();
      clearTimeout(timer);
      release();
    }
  }

  #checked(pair: KeyPair): Certificate {
    const certificate = readCertificate(pair);
    if (!new X509Certificate(pair.cert).checkHost(this.#settings.domain))
      throw new Error('the certificate is for another name');
    return certificate;
  }

  #save(): Promise<void> {
    return saveState(this.#relay.records, this.#settings, this.#state);
  }

  #announce(verb: string, { expires }: Certificate): void {
    const message = `${verb} certificate for ${this.#settings.domain}, good until ${dateOf(expires)}`;
    this.#relay.log({ event: 'certificate', message });
  }

  #lastFailure(): string {
    const reason = (this.#state.tries?.failure ?? 'the last try was cut short').replace(/\.$/, '');
    const meanwhile = this.#current
      ? `The one that ends at ${dateOf(this.#current.expires)} is served meanwhile`
      : 'HTTPS does not work until then';
    const isBusy = (this.#state.tries?.busyUntil ?? 0) > this.#relay.now();
    const sooner = isBusy ? 'since the authority asks for a wait' : `or at once on ${RELOAD}`;
    return `cannot get a certificate for ${this.#settings.domain}: ${reason}. The next try is at ${dateOf(this.#nextTry())}, ${sooner}. ${meanwhile}`;
  }
}
