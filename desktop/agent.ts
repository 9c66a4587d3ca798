// `pk sync`: keeps a clipboard and a channel in step.
import { join } from 'node:path';
import { pathToFileURL } from 'node:url';
import type { ClipInfo } from '../client/clip-info.js';
import { collect, piecesOfBytes } from '../client/content.js';
import type { Context } from '../client/context.js';
import { runOnClip } from '../client/node/exec.js';
import { watch } from '../client/watch.js';
import { onAbort } from '../protocol/abort.js';
import { describe, type PkError } from '../protocol/errors.js';
import type { Clipboard, Entry, Nothing } from './clipboard.js';
import { EchoFilter, fingerprint } from './echo.js';
import { entryOf, textEntry } from './entry.js';
import { wasPasted } from './paste-mark.js';
import { routeOf, type SyncSettings } from './policy.js';
import { saveReceived } from './received.js';
import { Sender } from './sender.js';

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

const MAX_COMMANDS = 8;

export class Agent {
  readonly #options: AgentOptions;
  readonly #sender: Sender;
  readonly #echoes = new EchoFilter();
  /** Own clips that will come back through the watch, with no other machine's clip applied since they were sent. */
  readonly #expected = new Set<string>();
  #turn: Promise<void> = Promise.resolve();
  #isReadDue = false;
  #commands = 0;

  constructor(options: AgentOptions) {
    const { context, report, signal } = options;
    this.#options = options;
    this.#sender = new Sender(
      context,
      {
        onSending: ({ bytes, channel }) =>
          options.settings.receives && channel === context.channel && this.#expected.add(fingerprint(bytes)),
        onSent: ({ bytes, channel }) => report({ event: 'sent', channel, size: bytes.length }),
        onFailure: this.#warn,
      },
      signal,
    );
  }

  /** Runs until the signal aborts, or the clipboard or the relay fails for good. */
  async run(): Promise<void> {
    const { clipboard, settings, report, signal } = this.#options;
    let fail: (error: Error) => void = () => undefined;
    const ended = new Promise<never>((_, reject) => onAbort(signal, (fail = reject)));
    ended.catch(() => undefined);
    if (clipboard && settings.sends) {
      // What is there at the start is only noted.
      const present = await clipboard.read(settings.maxBytes);
      if (typeof present === 'object') this.#echoes.isNews(present, Date.now());
      await clipboard.watch(() => this.#onChange(clipboard), fail, signal);
    }
    if (clipboard && settings.receives) return Promise.race([ended, this.#receive(clipboard)]);
    report({ event: 'ready' });
    return ended;
  }

  /** Something from outside the clipboard, such as a screenshot at `path`: it goes to the clipboard and the channel. */
  take(bytes: Uint8Array, file?: { path: string; name: string }): void {
    const { clipboard } = this.#options;
    const entry = entryOf(bytes);
    this.#send(bytes, entry, file?.name);
    if (clipboard && (file || entry)) void this.#inTurn(() => this.#put(clipboard, entry, file?.path));
  }

  readonly #warn = (error: unknown): void => {
    if (!this.#options.signal.aborted) this.#options.report({ event: 'warning', message: describe(error) });
  };

  /** Reads and writes take turns, so that a read never finds a write half known. */
  #inTurn(work: () => Promise<void>): Promise<void> {
    return (this.#turn = this.#turn.then(work).catch(this.#warn));
  }

  #onChange(clipboard: Clipboard): void {
    if (this.#isReadDue) return;
    this.#isReadDue = true;
    const time = Date.now();
    void this.#inTurn(async () => {
      this.#isReadDue = false;
      // A clipboard manager reads at this same moment, and some owners serve only one reader.
      const read = (): Promise<Entry | Nothing> => clipboard.read(this.#options.settings.maxBytes);
      const entry = await read().catch(read);
      if (typeof entry === 'string')
        return entry === 'empty' ? undefined : this.#options.report({ event: 'skipped', reason: entry });
      if (this.#echoes.isNews(entry, time) && !wasPasted(this.#options.cache, entry.bytes.length))
        this.#send(entry.bytes, entry);
    });
  }

  #send(bytes: Uint8Array, entry: Entry | undefined, name?: string): void {
    const { context, settings, report } = this.#options;
    if (!settings.sends) return;
    // One stray byte makes a text binary, and must not get it past `Ignore`.
    const isIgnored = !entry && routeOf(settings, { kind: 'text', bytes }) === 'ignored';
    const route = isIgnored ? 'ignored' : entry && routeOf(settings, entry);
    if (route === 'ignored') report({ event: 'skipped', reason: route });
    else if (route && 'exec' in route) this.#execute(route.exec, bytes);
    else this.#sender.send({ bytes, name, channel: route?.channel ?? context.channel, time: context.now() });
  }

  /** It is not waited for: a command may be a browser that stays open. */
  #execute(command: string, bytes: Uint8Array): void {
    const { context, signal } = this.#options;
    if (this.#commands >= MAX_COMMANDS)
      return this.#warn(`a rule was not run, as ${MAX_COMMANDS} of their commands are still running`);
    const info = {
      channel: context.channel,
      size: bytes.length,
      time: context.now(),
      once: false,
      device: context.device(),
      type: 'text/plain',
    };
    this.#commands++;
    runOnClip(command, info, piecesOfBytes(bytes), signal)
      .then((problem) => problem && this.#warn(`in a rule, ${problem}`))
      .catch(this.#warn)
      .finally(() => this.#commands--);
  }

  async #receive(clipboard: Clipboard): Promise<never> {
    const { context, settings, report, signal } = this.#options;
    const arrivals = watch(context, {
      signal,
      maxSize: settings.maxBytes,
      onWatching: () => report({ event: 'ready' }),
      onRetry: ({ code, message }: PkError) => report({ event: 'reconnecting', code, message }),
    });
    for (;;) {
      const { info, content } = (await arrivals.next()).value;
      if (!content || info.file?.archive || info.type === 'application/x-tar') {
        report({ event: 'skipped', reason: info.once ? 'read-once' : content ? 'archive' : 'too-large' });
      } else if (info.size > 0) {
        const bytes = await collect(content());
        if (!this.#expected.delete(fingerprint(bytes)))
          await this.#inTurn(() => this.#apply(clipboard, info, bytes));
      }
    }
  }

  async #apply(clipboard: Clipboard, info: ClipInfo, bytes: Uint8Array): Promise<void> {
    const { context, cache, report } = this.#options;
    // An own clip that is still on its way will follow this one on the channel, and so must replace it here too.
    this.#expected.clear();
    this.#sender.dropBefore(context.channel, info.time);
    const entry = entryOf(bytes);
    const isPlainText = entry?.kind === 'text' && info.name === undefined;
    await this.#put(
      clipboard,
      entry,
      isPlainText ? undefined : saveReceived(join(cache, 'received'), info, bytes),
    );
    report({ event: 'received', channel: info.channel, size: info.size, device: info.device });
  }

  async #put(clipboard: Clipboard, entry: Entry | undefined, path: string | undefined): Promise<void> {
    const image = entry?.kind === 'image' ? entry : undefined;
    if (path) await clipboard.offer({ path, image: image?.bytes });
    else if (entry) await clipboard.write(entry);
    const forms = path ? [image, textEntry(path), textEntry(pathToFileURL(path).href)] : [entry];
    this.#echoes.wrote(
      forms.filter((form) => form !== undefined),
      Date.now(),
    );
  }
}
