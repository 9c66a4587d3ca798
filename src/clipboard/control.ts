// `pk sync -pause`, `-resume`, `-skip` and `-status`: a word to the agents that are running.
import * as v from 'valibot';
import { tellAgents, type Order } from '../../desktop/agent/presence.js';
import { STATUS, type Status } from '../../desktop/agent/status.js';
import { PkError } from '../../protocol/errors.js';
import { count, formatDuration, formatSize, LAST_TIME, SECOND } from '../../protocol/units.js';
import type { Invocation } from '../invocation.js';
import { cacheFolder } from '../paths.js';
import { escapeText } from '../terminal/escape.js';

const DONE: Record<Exclude<Order, 'status'>, string> = {
  pause: 'Paused. Nothing is sent or received until `pk sync -resume`.',
  resume: 'Syncing again. What was copied meanwhile is not sent.',
  skip: 'The next copy stays on this machine.',
};

function transfer(last: Status['sent']): string {
  if (!last) return 'nothing yet';
  const { size, device, time } = last;
  return `${formatSize(size)}${device ? ` from ${device}` : ''}, ${formatDuration(Math.max(Date.now() - time, 0))} ago`;
}

function describeStatus(status: Status): string {
  const { pid, channel, backend, api, paused, skipsNext, offline, waiting, pausedPlugins } = status;
  const left = status.pausedUntil
    ? ` for another ${formatDuration(Math.max(status.pausedUntil - Date.now(), 0))}`
    : '';
  const rows = {
    State: paused ? `paused${left}` : skipsNext ? 'running, and skips the next copy' : 'running',
    Process: String(pid),
    Clipboard: backend ?? 'none',
    Channel: channel || '(default)',
    Relay: offline && `out of reach: ${offline}`,
    API: api,
    Sent: transfer(status.sent),
    Received: transfer(status.received),
    Waiting: waiting > 0 && `${waiting} to be sent`,
    'Plug-ins': pausedPlugins > 0 && `${pausedPlugins} paused after failures`,
  };
  return Object.entries(rows)
    .map(([name, value]) => (value ? `${name.padEnd(11)}${escapeText(value)}\n` : ''))
    .join('');
}

export async function control({ flags, reporter }: Invocation, order: Order): Promise<void> {
  const channel = flags.channel?.normalize('NFC');
  const time = flags.for === undefined ? undefined : Math.min(flags.for * SECOND, LAST_TIME);
  const answers = await tellAgents(cacheFolder(), () => ({ order, time, channel }));
  const statuses = answers.filter((answer) => v.is(STATUS, answer));
  // Whoever pauses is about to copy something private, so one agent that goes on is a failure.
  const deaf = answers.filter((answer) => !v.is(v.object({ channel: v.string() }), answer)).length;
  const reports = statuses.map((status) => ({ event: 'agent', ...status }));
  if (order === 'status' || reporter.json)
    await reporter.answer(reports, statuses.map(describeStatus).join('\n'));
  if (deaf > 0)
    throw new PkError('unsupported', `${count(deaf, 'agent')} did not answer, and may go on as before`, {
      advice: 'It is stuck, or an older pk: start it again',
    });
  if (statuses.length === 0)
    throw new PkError(
      'unreachable',
      `no pk sync is running${channel === undefined ? '' : ' on that channel'}`,
      {
        advice: 'Start one with `pk sync`, or `pk service sync -install`',
      },
    );
  if (time === undefined) return order === 'status' ? undefined : reporter.note(DONE[order]);
  if (statuses.some(({ pausedUntil }) => pausedUntil === undefined))
    return reporter.warn('the agent is an older pk, and stays paused until `pk sync -resume`', true);
  reporter.note(`Paused. Nothing is sent or received for ${formatDuration(time)}.`);
}
