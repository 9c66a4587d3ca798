// The commands and plug-ins of `[[Rule]]`s.
import { piecesOfBytes } from '../../client/content.js';
import type { Context } from '../../client/context.js';
import { describe } from '../../protocol/errors.js';
import type { Rule } from '../agent/policy.js';
import { runOnClip } from './exec.js';
import { Plugin } from './plugin.js';

const MAX_RUNNING = 8;

export class RuleRunner {
  readonly #context: Context;
  readonly #warn: (problem: string) => void;
  readonly #signal: AbortSignal;
  /** By command. Rules that name the same one share its process. */
  readonly #plugins = new Map<string, Plugin>();
  #running = 0;

  constructor(context: Context, warn: (problem: string) => void, signal: AbortSignal) {
    this.#context = context;
    this.#warn = warn;
    this.#signal = signal;
  }

  get pausedPlugins(): number {
    return [...this.#plugins.values()].filter(({ isPaused }) => isPaused).length;
  }

  resumePlugins(): void {
    for (const plugin of this.#plugins.values()) plugin.resume();
  }

  /** It is not waited for: a command may be a browser that stays open. */
  run(rule: Exclude<Rule, { channel: string }>, text: Uint8Array): void {
    if (this.#running >= MAX_RUNNING)
      return this.#warn(`a rule was not run, as ${MAX_RUNNING} of their commands are still running`);
    this.#running++;
    void ('exec' in rule ? this.#execute(rule.exec, text) : this.#plugin(rule.plugin).send(rule.target, text))
      .catch(describe)
      .then((problem) => {
        this.#running--;
        if (problem) this.#warn(`in a rule, ${problem}`);
      });
  }

  #plugin(command: string): Plugin {
    const plugin = this.#plugins.get(command) ?? new Plugin(command, this.#signal);
    this.#plugins.set(command, plugin);
    return plugin;
  }

  #execute(command: string, text: Uint8Array): Promise<string | undefined> {
    const context = this.#context;
    const info = {
      channel: context.channel,
      size: text.length,
      time: context.now(),
      once: false,
      device: context.identity.name(),
      type: 'text/plain',
    };
    return runOnClip(command, info, piecesOfBytes(text), this.#signal);
  }
}
