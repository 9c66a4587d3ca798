// `pk sync`: keeps a clipboard and a channel in step. The later copy wins, wherever it was made.
//
// Events only fill slots: a change that has not been read, a clip that has not been written, clips that are withdrawn.
// One loop, `#settle`, empties them, and alone touches the clipboard.
import { fetchHtml, isSameClip, withdrawals, type Sent } from '../../client/clips/extras.js';
import type { ClipInfo } from '../../client/clips/info.js';
import { watch, type Arrival } from '../../client/clips/watch.js';
import { collect } from '../../client/content.js';
import { channelOf, type Context } from '../../client/context.js';
import { TAR } from '../../client/media-type.js';
import { onAbort, pause, untilAborted } from '../../protocol/abort.js';
import { describe, PkError } from '../../protocol/errors.js';
import { SECOND } from '../../protocol/units.js';
import {
  RESTORE_TIME,
  type Clipboard,
  type Entry,
  type Nothing,
  type Reading,
  type SavedFiles,
} from '../clipboard.js';
import { entryOf } from '../entries/entry.js';
import { clipOf, type Clip } from '../entries/outgoing.js';
import { formsOf, isReceivedPath, put, saveReceived } from '../entries/received.js';
import { RuleRunner } from '../rules/runner.js';
import { Clocks, type Dated } from './clocks.js';
import { allForms, EchoFilter } from './echo.js';
import type { AgentEvent, SkipReason } from './events.js';
import type { Outgoing } from './ledger.js';
import { wasPasted } from './paste-mark.js';
import { isIgnored, ruleFor, type SyncSettings } from './policy.js';
import { Sender } from './sender.js';

export interface AgentOptions {
  context: Context;
  settings: SyncSettings;
  clipboard: Clipboard | undefined;
  /** pk's cache folder. */
  cache: string;
  report: (event: AgentEvent) => void;
  signal: AbortSignal;
}

interface Change {
  time: number;
  /** Ends its read. */
  cancel: AbortController;
  /** What is there at the start is only noted. */
  isStart: boolean;
  isBegun?: boolean;
  /** As it stood when the change was made, however long its read takes. */
  mode: Mode;
}

type Mode = 'running' | 'skipping' | 'paused';

/** A clip from the channel, which has `info`, or an input such as a screenshot. */
interface Incoming {
  bytes: Uint8Array;
  html?: Uint8Array;
  copied: Dated;
  info?: ClipInfo;
  paths?: string[];
}

/** The work that the loop has yet to do, most urgent first. */
interface Pending {
  change?: Change;
  incoming?: Incoming;
  withdrawn: Sent[];
}

/** What the agent knows of the clipboard. */
interface Board {
  /** The last copy that was made here, until a clip replaces it. A copy that is not sent has no `outgoing`. */
  local?: { time: number; outgoing?: Outgoing };
  /** What the clipboard holds, whatever is selected meanwhile: a text that was copied, or a clip that arrived. */
  held: { text?: Uint8Array; arrived?: ClipInfo };
  /** The last copy was gone before it could be read, so nobody knows whether it was a secret. */
  isUnchecked: boolean;
}

/** How long an agent that only receives waits to learn whether its clipboard can be watched. */
const WATCH_TIME = SECOND;
/** Within this time, a system has told of a copy. macOS is the slowest. */
const EVENT_TIME = 300;
/** A text is not kept waiting for its HTML any longer. */
const HTML_TIME = 10 * SECOND;
const CLOCK_TIME = 10 * SECOND;

export class Agent {
  readonly rules: RuleRunner;
  readonly #options: AgentOptions;
  readonly #clocks: Clocks;
  readonly #sender: Sender;
  readonly #echoes = new EchoFilter();

  /** `skipping` holds back the next copy, and then gives way to `running`. */
  #mode: Mode = 'running';
  readonly #pending: Pending = { withdrawn: [] };
  readonly #board: Board = { held: {}, isUnchecked: false };
  #isSettling = false;
  /** Set during a pause that ends by itself. */
  #timed: { until: number; timer: NodeJS.Timeout } | undefined;
  #isOnline = false;

  constructor(options: AgentOptions) {
    const { context, report, signal } = options;
    this.#options = options;
    this.#clocks = new Clocks(context);
    this.rules = new RuleRunner(context, this.#warn, signal);
    this.#sender = new Sender(
      context,
      this.#clocks,
      {
        onSent: ({ bytes, channel }) => report({ event: 'sent', channel, size: bytes.length }),
        onWithdrawn: ({ channel }) => report({ event: 'withdrawn', channel }),
        onOvertaken: () => this.#skip('overtaken'),
        onWarning: this.#warn,
      },
      signal,
    );
    onAbort(signal, () => this.#dropChange());
  }

  get state(): { paused: boolean; pausedUntil?: number; skipsNext: boolean; waiting: number } {
    return {
      paused: this.#mode === 'paused',
      pausedUntil: this.#timed?.until,
      skipsNext: this.#mode === 'skipping',
      waiting: this.#sender.waiting.length,
    };
  }

  get isOnline(): boolean {
    return this.#isOnline;
  }

  /** Nothing is sent or received from now on, not even what was waiting. It lasts for `time`, or until `resume`. */
  pause(time?: number): void {
    this.#enter('paused', time === undefined ? undefined : this.#options.context.now() + time);
    this.#pending.incoming = undefined;
    for (let dropped = this.#sender.dropWaiting(); dropped > 0; dropped--) this.#skip('paused');
  }

  async resume(): Promise<void> {
    await this.#catchUp();
    this.#enter('running');
  }

  async skipNext(): Promise<void> {
    await this.#catchUp();
    if (this.#mode === 'running') this.#enter('skipping');
  }

  /** Runs until the signal aborts, or the clipboard or the relay fails for good. */
  async run(): Promise<void> {
    const { clipboard, settings, report, signal } = this.#options;
    let fail: (error: Error) => void = () => undefined;
    const ended = new Promise<never>((_, reject) => onAbort(signal, (fail = reject)));
    ended.catch(() => undefined);
    const watching = clipboard
      ?.watch(() => this.#onChange(), fail, signal)
      .then(() => {
        if (!this.#pending.change) this.#onChange(true);
      });
    if (settings.sends) await Promise.race([ended, watching]);
    // An agent that only receives watches to protect what is copied here, and can do without.
    else if (watching) await untilAborted(watching, AbortSignal.timeout(WATCH_TIME)).catch(() => undefined);

    if (clipboard && settings.receives) return Promise.race([ended, this.#listen(true)]);
    // An agent that only sends listens to learn the others' clocks, if its key and its relay allow.
    this.#listen(false).catch(() => this.#noteOnline(true));
    report({ event: 'ready' });
    return ended;
  }

  /** Something from outside the clipboard, such as a screenshot at `path`: it goes to the clipboard and the channel. */
  take(bytes: Uint8Array, file?: { path: string; name: string }): void {
    if (this.#isHeldBack(this.#mode)) return;
    const { context, settings } = this.#options;
    const entry = entryOf(bytes);
    const time = context.now();
    const isBarred = entry?.kind !== 'image' && isIgnored(settings, { bytes });
    if (isBarred && settings.sends) this.#skip('ignored');
    const isSent = !isBarred && settings.sends && !(entry && isReceivedPath(entry));
    this.#board.local = {
      time,
      outgoing: isSent ? this.#send({ bytes, name: file?.name }, entry, time) : undefined,
    };
    if (!file && !entry) return;
    this.#dropChange();
    this.#pending.incoming = {
      bytes,
      paths: file && [file.path],
      copied: { earliest: time, latest: time, likely: time },
    };
    void this.#settle();
  }

  /** `pk paste -clipboard` is about to write content with this fingerprint, which is not to be sent on. */
  expectPaste(fingerprint: string): void {
    this.#echoes.expectPaste(fingerprint, this.#options.context.now());
  }

  readonly #warn = (error: unknown): undefined => {
    const code = error instanceof PkError ? error.code : undefined;
    if (!this.#options.signal.aborted)
      this.#options.report({ event: 'warning', code, message: describe(error) });
  };

  #enter(mode: Mode, until?: number): void {
    clearTimeout(this.#timed?.timer);
    this.#mode = mode;
    this.#timed = undefined;
    if (until !== undefined) this.#resumeAt(until);
    this.#options.report({ event: 'state' });
  }

  /** A timer stands still while the machine sleeps, so the clock is read again now and then. */
  #resumeAt(until: number): void {
    const { context, report } = this.#options;
    const look = async (): Promise<void> => {
      if (context.now() < until) return this.#resumeAt(until);
      await this.#catchUp();
      // A new pause may have been ordered meanwhile.
      if (this.#timed?.timer !== timer) return;
      this.#enter('running');
      report({ event: 'resumed' });
    };
    const timer = setTimeout(() => void look(), Math.min(until - context.now(), CLOCK_TIME)).unref();
    this.#timed = { until, timer };
  }

  #noteOnline(isOnline: boolean): void {
    this.#isOnline = isOnline;
    this.#options.report({ event: 'state' });
  }

  #skip(reason: SkipReason): void {
    this.#options.report({ event: 'skipped', reason });
  }

  /** A copy that was made before an order must be heard of before it, or it would count as one after. */
  async #catchUp(): Promise<void> {
    await Promise.all([this.#options.clipboard?.catchUp?.().catch(this.#warn), pause(EVENT_TIME, undefined)]);
  }

  /** Whether a copy stays here. People select before they copy, so a selection does not use a skip up. */
  #isHeldBack(modeThen: Mode, isSelection = false): boolean {
    const reason = [modeThen, this.#mode].includes('paused')
      ? 'paused'
      : modeThen === 'skipping'
        ? 'skip'
        : undefined;
    if (modeThen === 'skipping' && this.#mode === 'skipping' && !isSelection) this.#enter('running');
    if (reason) this.#skip(reason);
    return reason !== undefined;
  }

  #dropChange(): void {
    this.#pending.change?.cancel.abort();
    this.#pending.change = undefined;
  }

  #onChange(isStart = false): void {
    // A change that is replaced before its read began may have been anything too.
    if (this.#pending.change && !this.#pending.change.isBegun) this.#board.isUnchecked = true;
    this.#dropChange();
    this.#pending.change = {
      time: isStart ? -Infinity : this.#options.context.now(),
      cancel: new AbortController(),
      isStart,
      mode: this.#mode,
    };
    void this.#settle();
  }

  async #listen(receives: boolean): Promise<never> {
    const { context, settings, report, signal } = this.#options;
    let connections = 0;
    const arrivals = watch(context, {
      signal,
      maxSize: receives ? settings.maxBytes : 0,
      onWatching: () => {
        if (connections++ > 0) this.#clocks.reconnected();
        // A key that is limited to the channel hears of no withdrawals.
        else if (receives) this.#followWithdrawals().catch(() => undefined);
        this.#noteOnline(true);
        if (receives) report({ event: 'ready' });
      },
      onWarning: (problem) => receives && this.#warn(problem),
      onRetry: ({ code, message }: PkError) => {
        this.#noteOnline(false);
        if (receives) report({ event: 'reconnecting', code, message });
      },
    });
    for (;;) await this.#onClip((await arrivals.next()).value, receives);
  }

  async #followWithdrawals(): Promise<void> {
    const { context, signal } = this.#options;
    for await (const clip of withdrawals(context, { signal })) {
      this.#pending.withdrawn.push(clip);
      void this.#settle();
    }
  }

  async #onClip({ info, age, content }: Arrival, receives: boolean): Promise<void> {
    const { context, settings, signal } = this.#options;
    const arrival = context.now();
    const isArchive = info.file?.archive
      ? !settings.files
      : info.type === TAR && !(settings.files && info.file);
    const bytes = receives && content && !isArchive ? await collect(content()).catch(this.#warn) : undefined;
    const own = this.#sender.returned(info, bytes);
    if (own) return this.#onOwnClip(own, info, receives);
    const copied =
      age === undefined
        ? this.#clocks.heard(info, this.#sender.isBehind)
        : this.#clocks.told(info, arrival - age);
    this.#sender.heard(info.channel, copied);
    const html =
      bytes && info.html && settings.html
        ? await fetchHtml(
            context,
            info,
            settings.maxBytes,
            AbortSignal.any([signal, AbortSignal.timeout(HTML_TIME)]),
          ).catch((error: unknown) => this.#warn(`a text comes without its HTML: ${describe(error)}`))
        : undefined;
    if (bytes && (bytes.length > 0 || info.file)) this.#expect({ bytes, html, copied, info });
    else if (receives && (!content || isArchive))
      this.#skip(info.once ? 'read-once' : content ? 'archive' : 'too-large');
  }

  #onOwnClip(own: Outgoing, info: ClipInfo, receives: boolean): void {
    const { bytes, html, time } = own;
    if (this.#board.local?.outgoing === own) {
      if (this.#pending.incoming?.info) this.#pending.incoming = undefined;
    } else if (receives && !this.#board.local && !['withdrawing', 'withdrawn'].includes(own.state)) {
      // A clip before it on the channel has replaced it here.
      this.#expect({ bytes, html, copied: { earliest: time, latest: time, likely: time }, info });
    }
  }

  /** A copy that is sent takes its place in the channel's order. Any other stays if it seems the later. */
  #isOvertaken({ copied, info }: Incoming): boolean {
    if (!info || !this.#board.local) return false;
    const { time, outgoing } = this.#board.local;
    const isSent = outgoing?.channel === info.channel && ['waiting', 'stored'].includes(outgoing.state);
    return isSent ? outgoing.state === 'waiting' : copied.likely < time;
  }

  #expect(incoming: Incoming): void {
    if (this.#mode === 'paused') return this.#skip('paused');
    if (this.#isOvertaken(incoming)) return this.#skip('overtaken');
    this.#pending.incoming = incoming;
    if (this.#pending.change && this.#pending.change.time < incoming.copied.earliest) this.#dropChange();
    void this.#settle();
  }

  async #settle(): Promise<void> {
    const { clipboard, signal } = this.#options;
    if (!clipboard || this.#isSettling) return;
    this.#isSettling = true;
    while (!signal.aborted) {
      if (this.#pending.change) await this.#read(clipboard, this.#pending.change).catch(this.#warn);
      else if (this.#pending.incoming) await this.#write(clipboard, this.#pending.incoming).catch(this.#warn);
      else if (this.#pending.withdrawn.length > 0) await this.#takeBack(clipboard).catch(this.#warn);
      else break;
    }
    this.#isSettling = false;
  }

  async #look(
    clipboard: Clipboard,
    { cancel: { signal }, isStart }: Change,
  ): Promise<Reading | Nothing | undefined> {
    const { maxBytes, html } = this.#options.settings;
    const onSecret = (forms: Entry[]): void => {
      this.#echoes.bar(forms);
      this.#board.isUnchecked = false;
    };
    const read = (): Promise<Reading | Nothing> =>
      clipboard.read(maxBytes, { signal, onSecret, withHtml: html && !isStart });
    try {
      // A clipboard manager reads at this same moment, and some owners serve only one reader.
      const found = await read().catch((error: unknown) =>
        signal.aborted || isStart ? Promise.reject(error as Error) : read(),
      );
      if (found !== 'cleared' || !this.#board.held.text) return found;
      // A program also clears the clipboard before it fills it, and before it exits.
      await pause(RESTORE_TIME, signal);
      return await read();
    } catch (error) {
      return signal.aborted || isStart ? undefined : this.#warn(error);
    }
  }

  async #read(clipboard: Clipboard, change: Change): Promise<void> {
    const { settings, cache, signal } = this.#options;
    const { time, isStart, mode } = change;
    const followsUnchecked = this.#board.isUnchecked;
    this.#board.isUnchecked = change.isBegun = true;
    const found = await this.#look(clipboard, change);
    if (found === 'empty') this.#board.isUnchecked = followsUnchecked;
    else if (found && found !== 'secret' && this.#pending.change?.isBegun)
      this.#board.isUnchecked = found === 'too-large' && mode !== 'running';
    if (this.#pending.change === change) this.#pending.change = undefined;
    // A read that ended as the next change came still counts. One that something later has replaced does not.
    else if (!found || !this.#pending.change) return;

    if (isStart) return typeof found === 'object' ? this.#echoes.found(found) : undefined;
    if (found === 'empty') return;
    if (found === 'cleared') return this.#onCleared(time);
    if (typeof found !== 'object') return this.#onCovered(change, found);
    const cause = isReceivedPath(found) ? 'echo' : this.#echoes.classify(found, time);
    if (cause === 'echo') return;
    if (cause === 'barred' || (found.isFromDesktop && followsUnchecked)) {
      this.#echoes.bar(allForms(found));
      return this.#onCovered(change, cause === 'barred' ? 'secret' : 'unchecked');
    }
    const local: { time: number; outgoing?: Outgoing } = (this.#board.local = { time });
    if (!found.isSelection) this.#board.held = { text: found.kind === 'text' ? found.bytes : undefined };
    if (cause !== 'copy' || !settings.sends || wasPasted(cache, found.bytes.length)) return;
    const clip = this.#isHeldBack(mode, found.isSelection)
      ? undefined
      : await clipOf(found, settings, { warn: this.#warn, signal });
    if (typeof clip !== 'object') {
      this.#echoes.withheld(time);
      // Neither reason shows in a poorer form, or in another program's offer.
      if (clip === 'ignored' || (clip === 'app' && settings.onlyApps.length === 0))
        this.#echoes.bar(allForms(found));
      return clip && this.#skip(clip);
    }
    // An input may have been taken while the files were read.
    if (this.#board.local === local) local.outgoing = this.#send(clip, found, time);
  }

  /** The clipboard holds a copy that cannot be sent. */
  #onCovered({ time, mode }: Change, reason: SkipReason | undefined): void {
    this.#echoes.covered();
    [this.#board.local, this.#board.held] = [{ time }, {}];
    if (this.#options.settings.sends && !this.#isHeldBack(mode) && reason) this.#skip(reason);
  }

  #onCleared(time: number): void {
    if (this.#board.held.text) this.#sender.withdraw(this.#board.held.text, time);
    this.#board.held = {};
  }

  #send(clip: Clip, entry: Entry | undefined, time: number): Outgoing | undefined {
    const { context, settings } = this.#options;
    const rule = entry?.kind === 'text' ? ruleFor(settings, clip.bytes) : undefined;
    if (!rule || 'channel' in rule)
      return this.#sender.send({ ...clip, channel: channelOf(context, rule ?? {}).name, time });
    this.rules.run(rule, clip.bytes);
    return undefined;
  }

  async #takeBack(clipboard: Clipboard): Promise<void> {
    const { arrived } = this.#board.held;
    const withdrawn = this.#pending.withdrawn.splice(0);
    if (!arrived || !withdrawn.some((clip) => isSameClip(clip, arrived))) return;
    this.#board.held = {};
    await clipboard.clear();
    this.#options.report({ event: 'withdrawn', channel: arrived.channel, device: arrived.device });
  }

  async #contentOf(incoming: Incoming): Promise<Entry | SavedFiles> {
    const { bytes, html, info } = incoming;
    const entry = info?.file?.archive ? undefined : entryOf(bytes);
    if (info && (entry?.kind !== 'text' || info.name !== undefined))
      incoming.paths ??= await saveReceived(this.#options.cache, info, bytes, { warn: this.#warn });
    const { paths } = incoming;
    if (!paths) return { kind: entry?.kind ?? 'text', bytes, html };
    return { paths, image: entry?.kind === 'image' ? bytes : undefined };
  }

  async #write(clipboard: Clipboard, incoming: Incoming): Promise<void> {
    const { context, report } = this.#options;
    const { info } = incoming;
    const content = this.#isOvertaken(incoming)
      ? undefined
      : await this.#contentOf(incoming).catch(this.#warn);
    // Saving files takes long enough for a copy to be made, or another clip to come.
    if (this.#pending.incoming !== incoming || (content && this.#pending.change)) return;
    this.#pending.incoming = undefined;
    if (!content) return this.#isOvertaken(incoming) ? this.#skip('overtaken') : undefined;
    // From here the last copy counts as replaced, so that its own clip, if that comes now, puts it back.
    const local = this.#board.local;
    if (info) this.#board.local = undefined;
    const outcome = await put(clipboard, content).catch((error: unknown) => (this.#warn(error), 'failed'));
    if (outcome === 'overtaken' || outcome === 'failed') {
      this.#board.local ??= local;
      if (outcome === 'overtaken') this.#pending.incoming ??= info && incoming;
      return;
    }
    this.#echoes.wrote(formsOf(content), context.now());
    this.#board.held = { arrived: info };
    if (info) report({ event: 'received', channel: info.channel, size: info.size, device: info.device });
  }
}
