// What a running agent says of itself, and does when it is told to.
import * as v from 'valibot';
import type { Agent } from './agent.js';
import type { AgentEvent } from './events.js';
import type { Notice } from './presence.js';

const transfer = v.optional(v.object({ time: v.number(), size: v.number(), device: v.optional(v.string()) }));

export const STATUS = v.object({
  pid: v.number(),
  channel: v.string(),
  backend: v.optional(v.string()),
  api: v.optional(v.string()),
  paused: v.boolean(),
  /** When a timed pause ends. */
  pausedUntil: v.optional(v.number()),
  skipsNext: v.boolean(),
  /** Why the relay is out of reach. */
  offline: v.optional(v.string()),
  /** Copies that are not sent yet. */
  waiting: v.number(),
  pausedPlugins: v.number(),
  sent: transfer,
  received: transfer,
});

export type Status = v.InferOutput<typeof STATUS>;

export class AgentStatus {
  readonly facts: Pick<Status, 'channel' | 'backend' | 'api' | 'offline' | 'sent' | 'received'>;
  /** Where Clipper's input listens. */
  clipper: string | undefined;

  constructor(channel: string, backend: string | undefined) {
    this.facts = { channel, backend };
  }

  note(event: AgentEvent): void {
    if (event.event === 'reconnecting') this.facts.offline = event.message;
    if (event.event === 'ready') this.facts.offline = undefined;
    if (event.event === 'sent' || event.event === 'received')
      this.facts[event.event] = { time: Date.now(), size: event.size, device: event.device };
  }

  /** An agent on another channel than the one that is meant says only which it is on. */
  async answer(
    agent: Agent,
    { paste, order, time, channel = this.facts.channel }: Notice,
  ): Promise<Partial<Status>> {
    if (paste !== undefined) agent.expectPaste(paste);
    if (!order || channel !== this.facts.channel) return { channel: this.facts.channel };
    if (order === 'pause') agent.pause(time);
    if (order === 'skip') await agent.skipNext();
    if (order === 'resume') {
      agent.rules.resumePlugins();
      await agent.resume();
    }
    return { ...this.facts, ...agent.state, pid: process.pid, pausedPlugins: agent.rules.pausedPlugins };
  }
}
