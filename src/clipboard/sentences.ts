// An agent's events in words, for a terminal, a log and a notification.
import type { AgentEvent, SkipReason } from '../../desktop/agent/events.js';
import { formatSize } from '../../protocol/units.js';

/** The events that a person is told of. */
export type Told = Exclude<AgentEvent, { event: 'state' }>;

const REASONS: Record<SkipReason, string> = {
  secret: 'it is marked as a secret',
  ignored: 'it matches [Sync] Ignore',
  app: '[Sync] IgnoreApps or OnlyApps bars its program',
  'other-type': 'it is no text, image or file',
  'too-large': 'it is over [Sync] MaxBytes',
  files: 'it is files, which are sent with [Sync] Files = true',
  archive: 'it is a folder or an archive. [Sync] Files = true, or `pk paste -o .`, restores it',
  'read-once': 'it can be read only once. `pk paste` takes it',
  paused: 'the agent is paused',
  skip: 'it was to be skipped',
  unchecked: 'its program quit before pk could see whether it is a secret. Copy it again',
  overtaken: 'something was copied later',
};

/** The user expects these to arrive, and is told even without a terminal. */
export const isFailure = (event: AgentEvent): boolean =>
  event.event === 'warning' ||
  event.event === 'reconnecting' ||
  (event.event === 'skipped' && ['files', 'too-large', 'archive'].includes(event.reason));

export interface AgentEndpoints {
  backend?: string;
  clipper?: string;
  api?: string;
}

export function sentence(event: Told, { backend, clipper, api }: AgentEndpoints = {}): string {
  switch (event.event) {
    case 'ready':
      return `${backend ? `Syncing the ${backend} clipboard` : 'Running with no display'}${clipper ? `, with input on ${clipper}` : ''}${api ? `, with the API on ${api}` : ''}.`;
    case 'resumed':
      return 'The pause is over. Syncing again.';
    case 'sent':
      return `Sent ${formatSize(event.size)}${event.channel ? ` to ${event.channel}` : ''}.`;
    case 'received':
      return `Received ${formatSize(event.size)}${event.device ? ` from ${event.device}` : ''}.`;
    case 'withdrawn':
      return event.device
        ? `Cleared the clipboard, as ${event.device} did.`
        : 'Withdrew the last text, as the clipboard was cleared.';
    case 'skipped':
      return `Left a clip alone: ${REASONS[event.reason]}.`;
    default:
      return `pk: ${event.message}${event.event === 'reconnecting' ? '. Trying again' : ''}.`;
  }
}

/** A notification may show on a locked screen. So it has no file's name, and nothing that a rule's program said. */
export function notification(event: Told): string | undefined {
  if (event.event !== 'received' && !isFailure(event)) return undefined;
  const isPrivate =
    event.event === 'warning' && [undefined, 'input', 'output', 'invalid', 'exists'].includes(event.code);
  return isPrivate ? "Something failed. The agent's log says what." : sentence(event).replace(/^pk: /, '');
}
