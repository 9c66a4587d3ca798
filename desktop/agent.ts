// `pk sync`: keeps a clipboard and a channel in step. The later copy wins, wherever it was made.
//
// Its state is three slots: a change that has not been read, a clip that has not been written, and the last copy
// made here. Events only fill them. One loop, `#settle`, empties the first two, and alone touches the clipboard.
import { join } from 'node:path';
import { pathToFileURL } from 'node:url';
import type { ClipInfo } from '../client/clip-info.js';
import { collect } from '../client/content.js';
import { channelOf, type Context } from '../client/context.js';
import { watch, type Arrival } from '../client/watch.js';
import { onAbort, untilAborted } from '../protocol/abort.js';
import { describe, type PkError } from '../protocol/errors.js';
import { SECOND } from '../protocol/units.js';
import type { Clipboard, Entry, Nothing, Reading } from './clipboard.js';
import { Clocks, type Dated } from './clocks.js';
import { commandRunner } from './commands.js';
import { EchoFilter } from './echo.js';
import { entryOf, textEntry } from './entry.js';
import { wasPasted } from './paste-mark.js';
import { routeOf, type SyncSettings } from './policy.js';
import { isReceivedPath, saveReceived } from './received.js';
import { Sender, type Outgoing } from './sender.js';

/** Nothing in these is content. */
export type AgentEvent =
  | { event: 'ready' }
  | { event: 'sent' | 'received'; channel: string; size: number; device?: string }
  | { event: 'skipped'; reason: string }
  | { event: 'reconnecting'; code: string; message: string }
  | { event: 'warning'; message: string };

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
}

/** A clip from the channel, which has `info`, or an input such as a screenshot. */
interface Incoming {
  bytes: Uint8Array;
  copied: Dated;
  info?: ClipInfo;
  path?: string;
}

/** How long an agent that only receives waits to learn whether its clipboard can be watched. */
const WATCH_TIME = SECOND;

export class Agent {
  readonly #options: AgentOptions;
  readonly #clocks: Clocks;
  readonly #sender: Sender;
  readonly #echoes = new EchoFilter();
  readonly #execute: (command: string, bytes: Uint8Array) => void;
  #change: Change | undefined;
  #incoming: Incoming | undefined;
  /** Set until a clip replaces it. A copy that is not sent has no `outgoing`. */
  #local: { time: number; outgoing?: Outgoing } | undefined;
  #isSettling = false;

  constructor(options: AgentOptions) {
    const { context, report, signal } = options;
    this.#options = options;
    this.#clocks = new Clocks(context);
    this.#execute = commandRunner(context, this.#warn, signal);
    this.#sender = new Sender(
      context,
      this.#clocks,
      {
        onSent: ({ bytes, channel }) => report({ event: 'sent', channel, size: bytes.length }),
        onOvertaken: () => this.#skip('overtaken'),
        onWarning: this.#warn,
      },
      signal,
    );
    onAbort(signal, () => this.#dropChange());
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
        if (!this.#change) this.#onChange(true);
      });
    if (settings.sends) await Promise.race([ended, watching]);
    // An agent that only receives watches to protect what is copied here, and can do without.
    else if (watching) await untilAborted(watching, AbortSignal.timeout(WATCH_TIME)).catch(() => undefined);

    if (clipboard && settings.receives) return Promise.race([ended, this.#listen(true)]);
    // One that only sends listens to learn the others' clocks, if its key and its relay allow.
    this.#listen(false).catch(() => undefined);
    report({ event: 'ready' });
    return ended;
  }

  /** Something from outside the clipboard, such as a screenshot at `path`: it goes to the clipboard and the channel. */
  take(bytes: Uint8Array, file?: { path: string; name: string }): void {
    const entry = entryOf(bytes);
    const time = this.#options.context.now();
    this.#local = { time, outgoing: this.#send(bytes, entry, time, file?.name) };
    if (!file && !entry) return;
    this.#dropChange();
    this.#incoming = { bytes, path: file?.path, copied: { earliest: time, latest: time, likely: time } };
    void this.#settle();
  }

  /** `pk paste -clipboard` is about to write content with this fingerprint, which is not to be sent on. */
  expectPaste(fingerprint: string): void {
    this.#echoes.expectPaste(fingerprint, this.#options.context.now());
  }

  readonly #warn = (error: unknown): undefined => {
    if (!this.#options.signal.aborted) this.#options.report({ event: 'warning', message: describe(error) });
  };

  #skip(reason: string): void {
    this.#options.report({ event: 'skipped', reason });
  }

  #dropChange(): void {
    this.#change?.cancel.abort();
    this.#change = undefined;
  }

  #onChange(isStart = false): void {
    this.#dropChange();
    this.#change = {
      time: isStart ? -Infinity : this.#options.context.now(),
      cancel: new AbortController(),
      isStart,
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
        if (receives) report({ event: 'ready' });
      },
      onWarning: (problem) => receives && this.#warn(problem),
      onRetry: ({ code, message }: PkError) => receives && report({ event: 'reconnecting', code, message }),
    });
    for (;;) await this.#onClip((await arrivals.next()).value, receives);
  }

  async #onClip({ info, age, content }: Arrival, receives: boolean): Promise<void> {
    const arrival = this.#options.context.now();
    const isArchive = info.file?.archive || info.type === 'application/x-tar';
    const bytes = receives && content && !isArchive ? await collect(content()).catch(this.#warn) : undefined;
    const own = this.#sender.returned(info, bytes);
    if (own) return this.#onOwnClip(own, info, receives);
    const copied =
      age === undefined
        ? this.#clocks.heard(info, this.#sender.isBehind)
        : this.#clocks.told(info, arrival - age);
    this.#sender.heard(info.channel, copied);
    if (bytes?.length) this.#expect({ bytes, copied, info });
    else if (receives && (!content || isArchive))
      this.#skip(info.once ? 'read-once' : content ? 'archive' : 'too-large');
  }

  #onOwnClip(own: Outgoing, info: ClipInfo, receives: boolean): void {
    const { bytes, time } = own;
    if (this.#local?.outgoing === own) {
      if (this.#incoming?.info) this.#incoming = undefined;
    } else if (receives && !this.#local) {
      // A clip before it on the channel has replaced it here.
      this.#expect({ bytes, copied: { earliest: time, latest: time, likely: time }, info });
    }
  }

  /** A copy that is sent takes its place in the channel's order. Any other stays if it seems the later. */
  #isOvertaken({ copied, info }: Incoming): boolean {
    if (!info || !this.#local) return false;
    const { time, outgoing } = this.#local;
    const isSent = outgoing?.channel === info.channel && outgoing.state !== 'dropped';
    return isSent ? outgoing.state === 'waiting' : copied.likely < time;
  }

  #expect(incoming: Incoming): void {
    if (this.#isOvertaken(incoming)) return this.#skip('overtaken');
    this.#incoming = incoming;
    if (this.#change && this.#change.time < incoming.copied.earliest) this.#dropChange();
    void this.#settle();
  }

  async #settle(): Promise<void> {
    const { clipboard, signal } = this.#options;
    if (!clipboard || this.#isSettling) return;
    this.#isSettling = true;
    while (!signal.aborted) {
      if (this.#change) await this.#read(clipboard, this.#change).catch(this.#warn);
      else if (this.#incoming) await this.#write(clipboard, this.#incoming).catch(this.#warn);
      else break;
    }
    this.#isSettling = false;
  }

  async #read(clipboard: Clipboard, change: Change): Promise<void> {
    const { settings, cache } = this.#options;
    const { time, cancel, isStart } = change;
    const read = (): Promise<Reading | Nothing> =>
      clipboard.read(settings.maxBytes, { signal: cancel.signal });
    const found = await read()
      // A clipboard manager reads at this same moment, and some owners serve only one reader.
      .catch((error: unknown) => (cancel.signal.aborted || isStart ? Promise.reject(error as Error) : read()))
      .catch((error: unknown) => (cancel.signal.aborted || isStart ? undefined : this.#warn(error)));
    if (this.#change === change) this.#change = undefined;
    // A read that ended as the next change came still counts. One that something later has replaced does not.
    else if (!found || !this.#change) return;

    if (isStart) return typeof found === 'object' ? this.#echoes.found(found) : undefined;
    if (found === 'empty') return;
    if (typeof found !== 'object') {
      this.#echoes.covered();
      this.#local = { time };
      return found && settings.sends ? this.#skip(found) : undefined;
    }
    const cause = isReceivedPath(found) ? 'echo' : this.#echoes.classify(found, time);
    if (cause === 'echo') return;
    const isCopy = cause === 'copy' && !wasPasted(cache, found.bytes.length);
    this.#local = { time, outgoing: isCopy ? this.#send(found.bytes, found, time) : undefined };
  }

  #send(bytes: Uint8Array, entry: Entry | undefined, time: number, name?: string): Outgoing | undefined {
    const { context, settings } = this.#options;
    if (!settings.sends || (entry && isReceivedPath(entry))) return undefined;
    // One stray byte makes a text binary, and must not get it past `Ignore`.
    const isIgnored = !entry && routeOf(settings, { kind: 'text', bytes }) === 'ignored';
    const route = isIgnored ? 'ignored' : entry && routeOf(settings, entry);
    if (route === 'ignored') this.#skip(route);
    else if (route && 'exec' in route) this.#execute(route.exec, bytes);
    else return this.#sender.send({ bytes, name, channel: channelOf(context, route ?? {}).name, time });
    return undefined;
  }

  async #write(clipboard: Clipboard, incoming: Incoming): Promise<void> {
    const { context, cache, report } = this.#options;
    const { bytes, info } = incoming;
    this.#incoming = undefined;
    if (this.#isOvertaken(incoming)) return this.#skip('overtaken');
    const entry = entryOf(bytes);
    const image = entry?.kind === 'image' ? entry : undefined;
    if (info && (entry?.kind !== 'text' || info.name !== undefined))
      incoming.path ??= saveReceived(join(cache, 'received'), info, bytes);
    const { path } = incoming;
    const local = this.#local;
    const outcome = await (path
      ? clipboard.offer({ path, image: image?.bytes })
      : clipboard.write({ kind: 'text', bytes }));
    if (outcome === 'overtaken') return void (this.#incoming ??= info && incoming);
    const forms = path ? [image, textEntry(path), textEntry(pathToFileURL(path).href)] : [entry];
    this.#echoes.wrote(
      forms.filter((form) => form !== undefined),
      context.now(),
    );
    if (!info) return;
    if (this.#local === local) this.#local = undefined;
    report({ event: 'received', channel: info.channel, size: info.size, device: info.device });
  }
}
