// Puts a running agent together: the agent, its inputs, and the socket by which other commands reach it.
import { channelOf } from '../../client/context.js';
import { toHex } from '../../crypto/bytes.js';
import { onAbort } from '../../protocol/abort.js';
import { describe, hasCode } from '../../protocol/errors.js';
import { listenClipper } from '../inputs/clipper.js';
import { watchScreenshots } from '../inputs/screenshots.js';
import { Agent, type AgentOptions } from './agent.js';
import type { AgentEvent } from './events.js';
import { announceAgent } from './presence.js';
import { AgentStatus } from './status.js';

export interface StartOptions extends Omit<AgentOptions, 'report'> {
  /** Tells this group's agents from those of another, since the default channel has one id in every group. */
  groupId: Uint8Array;
  /** The address of Clipper's input. */
  clipper?: string;
  /** Folders of screenshots. */
  folders: string[];
  /** Runs once it is known that no other agent has this display and channel. `ready` waits for it. */
  prepare?: () => Promise<void>;
  /** Starts the local API. It is a function, so that an agent without one loads none of it. */
  api?: { address: string; listen(address: string): Promise<Listening> };
}

interface Listening {
  address: string;
  close: () => void;
}

export interface RunningAgent {
  agent: Agent;
  status: AgentStatus;
  /** The subscriber is told of each later event, after `status` has been. Returns a way to stop. */
  subscribe(subscriber: (event: AgentEvent) => void): () => void;
  /** Tells the subscribers of a problem that does not stop the agent. */
  warn: (message: string) => void;
  /** Aborts when the agent ends. */
  signal: AbortSignal;
  /** Ends the agent, as `signal` does. */
  stop(): void;
  /** Resolves once the agent has been stopped and has let go of everything. It rejects if the agent fails. */
  ended: Promise<void>;
}

/** No event comes before the caller has had its turn to subscribe. */
export function startAgent(options: StartOptions): RunningAgent {
  const { context, settings, clipboard, cache } = options;
  const life = new AbortController();
  const signal = AbortSignal.any([options.signal, life.signal]);
  const status = new AgentStatus(channelOf(context, {}).name, clipboard?.name);
  const subscribers = new Set([(event: AgentEvent): void => status.note(event)]);
  const report = (event: AgentEvent): void => subscribers.forEach((subscriber) => subscriber(event));
  const warn = (message: string): undefined => {
    report({ event: 'warning', message });
  };
  const agent = new Agent({ context, settings, clipboard, cache, report, signal });

  function announce(): Promise<(() => void) | undefined> {
    const channel = `${toHex(options.groupId)} ${channelOf(context, {}).id}`;
    const inputs = [options.clipper, options.api?.address, ...options.folders].filter(Boolean);
    const display = clipboard ?? { name: 'none', place: inputs.join() };
    return announceAgent(cache, display, channel, (notice) => status.answer(agent, notice)).catch(
      (error: unknown) => {
        if (hasCode(error, 'busy')) throw error;
        return warn(
          `cannot make a socket in ${cache}, so -pause cannot reach this agent, and a second agent would go unnoticed: ${describe(error)}`,
        );
      },
    );
  }

  async function openInputs(): Promise<void> {
    const taking = { maxBytes: settings.maxBytes, onRefusal: warn };
    const kept = ({ address, close }: Listening): string => (onAbort(signal, close), address);
    if (options.clipper !== undefined)
      status.clipper = kept(
        await listenClipper(options.clipper, { ...taking, onCopy: (bytes) => agent.take(bytes) }),
      );
    if (options.api) status.facts.api = kept(await options.api.listen(options.api.address));
    for (const folder of options.folders)
      onAbort(
        signal,
        watchScreenshots(folder, { ...taking, onImage: (bytes, file) => agent.take(bytes, file) }),
      );
  }

  async function run(): Promise<void> {
    let leave: (() => void) | undefined;
    try {
      leave = await announce();
      await options.prepare?.();
      if (settings.ignoreApps.length > 0 && clipboard && !clipboard.namesApps)
        warn(`IgnoreApps does nothing here, as the ${clipboard.name} clipboard does not name its owner`);
      await openInputs();
      await agent.run();
    } catch (error) {
      if (!signal.aborted) throw error;
    } finally {
      life.abort();
      await clipboard?.close?.().catch((error: unknown) => warn(describe(error)));
      leave?.();
    }
  }

  return {
    agent,
    status,
    subscribe: (subscriber) => (subscribers.add(subscriber), () => subscribers.delete(subscriber)),
    warn,
    signal,
    stop: () => life.abort(),
    ended: run(),
  };
}
