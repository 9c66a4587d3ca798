// A plug-in in clipygo's protocol: a process that stays, and answers each line of JSON with one.
import { spawn, type ChildProcessByStdio } from 'node:child_process';
import type { Readable, Writable } from 'node:stream';
import * as v from 'valibot';
import { Collector, MiB } from '../../crypto/bytes.js';
import { onAbort, untilAborted } from '../../protocol/abort.js';
import { describe, PkError } from '../../protocol/errors.js';
import { formatDuration, formatSize, SECOND } from '../../protocol/units.js';

const ANSWER_TIME = 30 * SECOND;
/** A list of targets has an icon for each. */
const MAX_LINE = 16 * MiB;
const MAX_FAILURES = 3;
const MAX_SAID = 200;

const INFO = v.object({ name: v.string() });
const TARGETS = v.object({
  targets: v.array(
    v.object({ id: v.string(), title: v.fallback(v.string(), ''), formats: v.array(v.string()) }),
  ),
});
const OUTCOME = v.object({ success: v.boolean(), error: v.nullish(v.string()) });

/** The objects that are answers. A plug-in may also announce events at any time, which pk has no use for. */
export async function* answersIn(output: AsyncIterable<Uint8Array>): AsyncGenerator<unknown, void> {
  let line = new Collector();
  for await (let piece of output) {
    for (let end = 0; end >= 0; piece = piece.subarray(end + 1)) {
      end = piece.indexOf(0x0a);
      line.append(end < 0 ? piece : piece.subarray(0, end));
      if (line.bytes.length > MAX_LINE) throw new Error(`it wrote a line of over ${formatSize(MAX_LINE)}`);
      if (end < 0) continue;
      const text = Buffer.from(line.bytes).toString().trim();
      line = new Collector();
      if (text === '') continue;
      let answer: unknown;
      try {
        answer = JSON.parse(text);
      } catch {
        // The parser's own message would quote the line, which may hold what was copied.
        throw new Error('it wrote a line that is not JSON');
      }
      if (!v.is(v.object({ event: v.string() }), answer)) yield answer;
    }
  }
}

class PluginProcess {
  isAlive = true;
  readonly #child: ChildProcessByStdio<Writable, Readable, null>;
  readonly #release: () => void;
  #onAnswer: (answer: unknown) => void = () => undefined;
  readonly #ended: Promise<never>;

  constructor(command: string, signal: AbortSignal) {
    const detached = process.platform !== 'win32';
    const child = (this.#child = spawn(command, {
      shell: true,
      detached,
      windowsHide: true,
      stdio: ['pipe', 'pipe', 'inherit'],
    }));
    child.stdin.on('error', () => undefined);
    this.#release = onAbort(signal, () => this.stop());
    // Always read, or one that announces events would stall.
    const listen = async (): Promise<void> => {
      for await (const answer of answersIn(child.stdout)) this.#onAnswer(answer);
    };
    this.#ended = new Promise((_, reject) => {
      listen().catch(reject);
      child
        .on('error', reject)
        .on('close', (code, killer) =>
          reject(new Error(killer ? `it was killed by ${killer}` : `it exited with ${code}`)),
        );
    });
    this.#ended.catch(() => this.stop());
  }

  async ask<Answer>(
    request: { command: string } & Record<string, string>,
    shape: v.GenericSchema<unknown, Answer>,
  ): Promise<Answer> {
    const answered = new Promise((resolve) => (this.#onAnswer = resolve));
    this.#child.stdin.write(`${JSON.stringify(request)}\n`);
    const late = AbortSignal.timeout(ANSWER_TIME);
    const answer = await untilAborted(Promise.race([answered, this.#ended]), late).catch((error: unknown) => {
      throw late.aborted ? new Error(`it did not answer within ${formatDuration(ANSWER_TIME)}`) : error;
    });
    const parsed = v.safeParse(shape, answer);
    if (parsed.success) return parsed.output;
    throw new Error(`its answer to ${request.command} is not as the protocol has it`);
  }

  /** The end of its input tells it to exit. Elsewhere than on Windows, its whole group is told too. */
  stop(): void {
    if (!this.isAlive) return;
    this.isAlive = false;
    this.#release();
    const { pid, stdin, stdout } = this.#child;
    for (const stream of [stdin, stdout]) stream.destroy();
    try {
      if (pid) process.kill(process.platform === 'win32' ? pid : -pid);
    } catch {
      // It has gone already.
    }
  }
}

export class Plugin {
  readonly #command: string;
  readonly #signal: AbortSignal;
  #process: PluginProcess | undefined;
  #targets: v.InferOutput<typeof TARGETS>['targets'] = [];
  #failures = 0;
  #turn = Promise.resolve<string | undefined>(undefined);

  constructor(command: string, signal: AbortSignal) {
    this.#command = command;
    this.#signal = signal;
  }

  get isPaused(): boolean {
    return this.#failures >= MAX_FAILURES;
  }

  resume(): void {
    this.#failures = 0;
  }

  /** Returns how it failed, if it did. A text is never tried twice, since the first try may have been acted on. */
  send(target: string, text: Uint8Array): Promise<string | undefined> {
    const paused = `is paused after ${MAX_FAILURES} failures in a row. \`pk sync -resume\` starts it again`;
    const attempt = async (): Promise<string | undefined> => {
      if (this.isPaused) return `the plug-in ${paused}`;
      try {
        const refusal = await this.#send(target, Buffer.from(text).toString());
        this.#failures = 0;
        return refusal;
      } catch (error) {
        this.#process?.stop();
        return `the plug-in failed: ${describe(error)}${++this.#failures === MAX_FAILURES ? `. It ${paused}` : ''}`;
      }
    };
    return (this.#turn = this.#turn.then(attempt));
  }

  /** Hazard: it does not wait its turn, so no `send` may be under way. */
  async textTargets(): Promise<{ id: string; title: string }[]> {
    try {
      this.#targets = (await (await this.#started()).ask({ command: 'get_targets' }, TARGETS)).targets;
      return this.#targets.filter(({ formats }) => formats.includes('text'));
    } catch (cause) {
      this.#process?.stop();
      throw new PkError('output', `the plug-in failed: ${describe(cause)}`, { cause, advice: '' });
    }
  }

  async #started(): Promise<PluginProcess> {
    this.#signal.throwIfAborted();
    if (!this.#process?.isAlive) {
      [this.#process, this.#targets] = [new PluginProcess(this.#command, this.#signal), []];
      await this.#process.ask({ command: 'get_info' }, INFO);
    }
    return this.#process;
  }

  async #send(target: string, content: string): Promise<string | undefined> {
    const running = await this.#started();
    const isKnown = (): boolean => this.#targets.some(({ id }) => id === target);
    // Its targets may be chats or contacts, which come and go.
    if (!isKnown()) this.#targets = (await running.ask({ command: 'get_targets' }, TARGETS)).targets;
    const usable = this.#targets.filter(({ formats }) => formats.includes('text')).map(({ id }) => id);
    if (!usable.includes(target))
      return `the plug-in has no target ${target} for text. It has ${usable.join(', ').slice(0, MAX_SAID) || 'none'}`;
    const { success, error } = await running.ask(
      { command: 'send', target_id: target, content, format: 'text' },
      OUTCOME,
    );
    return success ? undefined : `the plug-in refused: ${error?.slice(0, MAX_SAID) ?? 'it gives no reason'}`;
  }
}
