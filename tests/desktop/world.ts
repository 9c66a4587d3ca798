// Desktops and a relay in simulated time, around the real agent. A test that uses it has vitest replace the client's
// `watch`, `copy` and `history` by those here, and the timers by its own.
import { PkError } from '../../protocol/errors.js';
import { collect, text } from '../support/bytes.js';

/** One way, between a desktop and the relay. */
const LATENCY = 15;

export const pause = (time, signal?) =>
  new Promise((resolve, reject) => {
    signal?.throwIfAborted();
    const stop = () => (clearTimeout(timer), reject(signal.reason));
    const timer = setTimeout(() => (signal?.removeEventListener('abort', stop), resolve()), time);
    signal?.addEventListener('abort', stop);
  });

/** Calls its listeners at each change. */
class Observed {
  listeners = new Set();
  changed() {
    for (const listener of [...this.listeners]) listener();
  }
  until(condition, signal) {
    return new Promise((resolve, reject) => {
      const check = () => {
        if (!signal.aborted && !condition()) return;
        this.listeners.delete(check);
        signal.removeEventListener('abort', check);
        if (signal.aborted) reject(signal.reason);
        else resolve();
      };
      this.listeners.add(check);
      signal.addEventListener('abort', check);
      check();
    });
  }
}

export class Relay extends Observed {
  /** Every clip that was ever stored, of which the last `keep` can be read. */
  clips = [];
  offline = new Set();
  constructor(keep) {
    super();
    this.keep = keep;
  }
  connect(device, isUp) {
    this.offline[isUp ? 'delete' : 'add'](device);
    this.changed();
  }
  /** `copiedAt` is by the true clock. A released relay or sender lets nobody learn it. */
  store(bytes, device, time, copiedAt?) {
    this.clips.push({
      bytes,
      copiedAt: this.isReleased ? undefined : copiedAt,
      info: { channel: '', size: bytes.length, once: false, device, time },
    });
    this.changed();
  }
}

async function travel({ relay, device }, signal, code) {
  await pause(LATENCY, signal);
  if (relay.offline.has(device())) throw new PkError(code, code);
}

export async function history(context, { signal }) {
  await travel(context, signal, 'unreachable');
  const clips = context.relay.clips.slice(-context.relay.keep);
  await travel(context, signal, 'connection-lost');
  return clips.map(({ info }) => info).reverse();
}

/** As the real one, it gives up on a relay that it never reached, and goes on after a cut. */
export async function copy(context, content, { signal, onRetry, copiedAt }) {
  const bytes = await collect(content);
  const { relay, device } = context;
  const cross = (signal) =>
    travel(context, signal, 'connection-lost').catch((error) => {
      signal?.throwIfAborted();
      onRetry?.(error);
      return relay.until(() => !relay.offline.has(device()), signal ?? AbortSignal.abort(error));
    });
  await travel(context, signal, 'unreachable');
  await cross(signal);
  // A commit that is on its way cannot be called back.
  const skew = context.now() - Date.now();
  await pause(LATENCY);
  relay.store(bytes, device(), copiedAt, copiedAt - skew);
  await cross(signal);
}

export async function* watch({ relay, device, redial }, { channel, signal, onWatching, onRetry }) {
  // Nothing is withdrawn here.
  if (channel) await relay.until(() => false, signal);
  const isCut = () => relay.offline.has(device());
  for (let next = relay.clips.length; ; await pause(redial, signal)) {
    if (isCut()) continue;
    onWatching();
    for (;;) {
      await relay.until(() => isCut() || next < relay.clips.length, signal);
      await pause(LATENCY, signal);
      if (isCut() || next === relay.clips.length) break;
      next = Math.max(next, relay.clips.length - relay.keep);
      const { info, bytes, copiedAt } = relay.clips[next++];
      yield {
        info,
        age: copiedAt && Date.now() - copiedAt,
        content: async function* () {
          yield bytes;
        },
      };
    }
    onRetry(new PkError('connection-lost', 'cut'));
  }
}

/**
 * What it holds is `{words}`, perhaps with a poorer `text`, or `{nothing}`, perhaps a `secret`. It has the `delay` until its owner answers. A `manager` takes each text over
 * soon after: a 'marked' one says so, and a 'silent' one takes only pk's, with other line ends. A 'gnome' one waits
 * until the program quits, and offers its text again in one type, with no mark.
 */
export class Desktop extends Observed {
  held = { nothing: 'empty' };
  #copies = 0;
  #since = 0;
  constructor(manager) {
    super();
    this.manager = manager;
  }
  get shows() {
    return this.held.shows ?? this.held.words?.replaceAll('\r', '') ?? this.held.nothing;
  }
  set(held) {
    this.held = held;
    this.#since = Date.now();
    if (!held.isOwn) this.#copies++;
    this.changed();
    const isTaken = this.manager === 'marked' ? !held.delay : this.manager === 'silent' && held.isOwn;
    if (!held.words || held.isTaken || !isTaken) return;
    const taken =
      this.manager === 'marked'
        ? { words: held.words, isRestored: true }
        : { words: held.words.replaceAll('\n', '\r\n') };
    setTimeout(() => this.held === held && this.set({ ...taken, isTaken }), 250);
  }
  quit() {
    const { words, secret, text = words ?? secret, delay, isOwn, isFromDesktop } = this.held;
    if (this.manager !== 'gnome' || !text || delay || isOwn || isFromDesktop) return;
    this.set({ words: text, shows: this.shows, isRestored: true, isFromDesktop: true, isTaken: true });
  }
  async read(_, options) {
    const { words, nothing, secret, text, isRestored, isFromDesktop } = this.held;
    const delay = Math.max(this.#since + (this.held.delay ?? 0) - Date.now(), 1);
    await pause(Math.min(delay, 10_000), options?.signal);
    if (delay > 10_000) throw new PkError('clipboard', 'the owner did not answer');
    const entry = (content) => ({ kind: 'text', bytes: Buffer.from(content) });
    if (secret) options?.onSecret?.([entry(secret)]);
    return nothing ?? { ...entry(words), otherForms: text && [entry(text)], isRestored, isFromDesktop };
  }
  async write({ bytes }) {
    const copies = this.#copies;
    await pause(2);
    if (copies !== this.#copies) return 'overtaken';
    this.set({ words: text(bytes), isOwn: true });
    return 'written';
  }
  async watch(onChange) {
    this.listeners.add(onChange);
  }
}
