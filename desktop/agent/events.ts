import type { Nothing } from '../clipboard.js';
import type { Refusal } from '../entries/outgoing.js';

/** Why a copy was not sent, or a clip not put on the clipboard. */
export type SkipReason =
  | Exclude<Nothing, 'empty' | 'cleared'>
  | Refusal
  | 'paused'
  | 'skip'
  | 'archive'
  | 'read-once'
  | 'overtaken'
  | 'unchecked';

/** What an agent reports. Nothing in these is content, though a warning may name a file. */
export type AgentEvent =
  | { event: 'ready' }
  /** The agent's `state` or `isOnline` has changed. It is for views, and is not printed. */
  | { event: 'state' }
  /** A timed pause is over. */
  | { event: 'resumed' }
  | { event: 'sent' | 'received'; channel: string; size: number; device?: string }
  | { event: 'withdrawn'; channel: string; device?: string }
  | { event: 'skipped'; reason: SkipReason }
  | { event: 'reconnecting'; code: string; message: string }
  | { event: 'warning'; code?: string; message: string };
